import type { FeedEvent, Watcher } from "../store.js";
import type { Address } from "./address.js";
import { Link } from "./link.js";

/** Hears other nodes' commits, on a connection that is opened for the first listener. A notice may be lost. */
export class Notices {
  readonly #address: Address;
  /** By channel, each with the sender whose commits `announce` tells it of. */
  readonly #listeners = new Map<string, Map<Watcher, string>>();
  #link: Link | undefined;

  constructor(address: Address) {
    this.#address = address;
  }

  listen(channel: string, ownSender: string, listener: Watcher): () => void {
    const { client } = this.#link ?? this.#connect();
    const listeners = this.#listeners.get(channel) ?? new Map<Watcher, string>();
    if (listeners.size === 0) this.#subscribe(channel);
    this.#listeners.set(channel, listeners.set(listener, ownSender));
    return () => {
      if (!listeners.delete(listener) || listeners.size > 0) return;
      this.#listeners.delete(channel);
      client.unsubscribe(channel).catch(() => {});
    };
  }

  announce(channel: string, events?: () => readonly FeedEvent[]): void {
    for (const listener of this.#listeners.get(channel)?.keys() ?? []) listener(events?.());
  }

  close(): void {
    this.#link?.close();
  }

  #connect(): Link {
    this.#link = new Link(this.#address);
    this.#link.client.on("message", (channel: string, sender: string) => {
      for (const [listener, ownSender] of this.#listeners.get(channel) ?? []) if (sender !== ownSender) listener();
    });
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
