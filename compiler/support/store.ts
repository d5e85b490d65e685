/** Live values for a UI, in no framework's terms. Subscribers to the same thing share one subscription to the server. */
import type { J17Error } from "./errors.js";

/**
 * What a store holds. Once `loading` and `error` are ruled out, `data` is there.
 * `stale` means that `data` may be out of date, because the connection is lost. It reconnects by itself.
 */
export type Live<Data> =
  | { data: undefined; error: undefined; loading: true; stale: false }
  | { data: undefined; error: J17Error; loading: false; stale: false }
  | { data: Data; error: undefined; loading: false; stale: boolean };

/** It follows Svelte's store contract. Making one is free: nothing is fetched until it has a subscriber. */
export interface Store<Data> {
  /** The present value. It is the same object until something changes. */
  get(): Live<Data>;
  /** Calls `listener` now and after each change. Call the result to unsubscribe. */
  subscribe(listener: (value: Live<Data>) => void): () => void;
}

export const LOADING: Live<never> = Object.freeze({ data: undefined, error: undefined, loading: true, stale: false });

/** How a source reports to its store. */
export interface Sink<Data> {
  /** Aborted when the last subscriber has left, or after `onFailure`. */
  readonly signal: AbortSignal;
  onData(data: Data): void;
  onConnect(): void;
  /** The connection is lost, and another will be tried. */
  onRetry(error: J17Error): void;
  /** The source has ended for good. */
  onFailure(error: unknown): void;
}

export type Source<Data> = (sink: Sink<Data>) => void | Promise<void>;

/** One subscription to the server, and everyone who listens to it. */
class Shared<Data> {
  value: Live<Data> = LOADING;
  readonly listeners = new Set<() => void>();
  #running: AbortController | undefined;

  /** A source that has failed is started again by the next subscriber. */
  async start(source: Source<Data>): Promise<void> {
    if (this.#running) return;
    this.#running = new AbortController();
    const sink = this.#sink(this.#running.signal);
    try {
      await source(sink);
    } catch (error) {
      sink.onFailure(error);
    }
  }

  stop(): void {
    this.#running?.abort();
    this.#running = undefined;
  }

  #sink(signal: AbortSignal): Sink<Data> {
    let stale = false;
    const publish = (value: Live<Data>): void => {
      if (signal.aborted) return;
      this.value = value;
      for (const listener of [...this.listeners]) if (this.listeners.has(listener)) listener();
    };
    const setStale = (isStale: boolean): void => {
      stale = isStale;
      const { value } = this;
      if (!value.loading && !value.error && value.stale !== stale)
        publish({ data: value.data, error: undefined, loading: false, stale });
    };
    return {
      signal,
      onData: (data) => publish({ data, error: undefined, loading: false, stale }),
      onConnect: () => setStale(false),
      onRetry: (error) => {
        setStale(true);
        // With no data to show, the reason is more useful than an endless spinner.
        if (this.value.data === undefined) publish({ data: undefined, error, loading: false, stale: false });
      },
      onFailure: (error) => {
        if (signal.aborted) return;
        publish({ data: undefined, error: error as J17Error, loading: false, stale: false });
        this.stop();
      },
    };
  }
}

const subscriptions = new WeakMap<object, Map<string, Shared<unknown>>>();

/** Stores with the same `owner` and `key` share one run of their source. */
export function sharedStore<Data>(owner: object, key: string, source: Source<Data>): Store<Data> {
  const byKey = (subscriptions.get(owner) ?? new Map()) as Map<string, Shared<Data>>;
  subscriptions.set(owner, byKey);
  return {
    get: () => byKey.get(key)?.value ?? LOADING,
    subscribe(listener) {
      const shared = byKey.get(key) ?? new Shared<Data>();
      byKey.set(key, shared);
      void shared.start(source);
      const notify = (): void => isolated(() => listener(shared.value));
      shared.listeners.add(notify);
      notify();
      return () => {
        shared.listeners.delete(notify);
        // A component that replaces this one, or React's StrictMode, subscribes again before the timer runs.
        setTimeout(() => {
          if (shared.listeners.size > 0 || byKey.get(key) !== shared) return;
          byKey.delete(key);
          shared.stop();
        });
      };
    },
  };
}

/** A listener that throws must not fail a write, or keep the others from hearing. Its error is reported as uncaught. */
function isolated(call: () => void): void {
  try {
    call();
  } catch (error) {
    setTimeout(() => {
      throw error;
    });
  }
}
