import type { Address } from "./address.js";
import { Link } from "./link.js";

/** Hears other nodes' commits, on a connection that is opened for the first listener. A notice may be lost. */
export class Notices {
  readonly #address: Address;
  readonly #listeners = new Map<string, Set<() => void>>();
  #link: Link | undefined;

  constructor(address: Address) {
    this.#address = address;
  }

  listen(channel: string, listener: () => void): () => void {
    const { client } = this.#link ?? this.#connect();
    const listeners = this.#listeners.get(channel) ?? new Set();
    if (listeners.size === 0) this.#subscribe(channel);
    this.#listeners.set(channel, listeners.add(listener));
    return () => {
      if (!listeners.delete(listener) || listeners.size > 0) return;
      this.#listeners.delete(channel);
      client.unsubscribe(channel).catch(() => {});
    };
  }

  announce(channel: string): void {
    for (const listener of this.#listeners.get(channel) ?? []) listener();
  }

  close(): void {
    this.#link?.close();
  }

  #connect(): Link {
    this.#link = new Link(this.#address);
    this.#link.client.on("message", (channel: string) => this.announce(channel));
    this.#link.client.on("ready", () => {
      for (const channel of this.#listeners.keys()) this.#subscribe(channel);
    });
    return this.#link;
  }

  /** Something may have been committed while there was no subscription. */
  #subscribe(channel: string): void {
    this.#link?.client.subscribe(channel).then(
      () => this.announce(channel),
      () => {},
    );
  }
}
