/** The servers of one simulation, and the faults that can befall them. The nodes run in this process. */
import { scratch } from "../harness/scratch.js";
import { ADMIN, NOTHING, startServer } from "../harness/server.js";
import { DATABASES } from "./databases.js";

export class Cluster {
  /** Those that take requests. A place is empty while its node is being replaced. */
  nodes = [];
  /** Every node that has run, for its log. */
  everyNode = [];
  #options;
  #store;
  #primary;
  #replica;
  #starting = [];
  #stopping = [];

  /** Two nodes on Redis or PostgreSQL, or one on SQLite. */
  async start(store, files, compiler) {
    this.#store = store;
    this.#options = { admin: ADMIN, compiler, allowPrivateWebhooks: true, data: scratch() };
    this.#primary = await DATABASES[store]?.start();
    await this.#startNode(0, files);
    if (this.#primary) await this.#startNode(1, NOTHING);
  }

  async #startNode(index, files) {
    const database = DATABASES[this.#store];
    const proxy = await database?.startProxy(this.#primary);
    // A machine that stalls for seconds looks like an outage of the database, during which a node does not start.
    const start = (tries) =>
      startServer(files, { ...this.#options, ...(proxy && { [database.option]: proxy.url }) }).catch((error) =>
        tries > 1 && error.message.includes(this.#store) ? start(tries - 1) : Promise.reject(error),
      );
    const node = { ...(await start(5)), proxy };
    this.everyNode.push(node);
    this.nodes[index] = node;
  }

  /** The node in this place, or else any other, as a load balancer would choose. */
  async node(index) {
    for (;;) {
      const node = this.nodes[index] ?? this.nodes.find(Boolean);
      if (node) return node;
      await this.whole();
    }
  }

  /** Resolves when every place has a node. */
  whole() {
    return Promise.all(this.#starting);
  }

  /**
   * On a shared store the node is cut off for good before it is stopped, so it can finish nothing and release no lease. On
   * SQLite it is an orderly stop that cuts the requests under way. Resolves when a new node has taken its place.
   */
  kill(index) {
    const replace = async () => {
      const { proxy, stop } = this.nodes[index];
      this.nodes[index] = undefined;
      if (proxy) {
        proxy.isDown = true;
        proxy.cut();
        // Without its store it cannot shut down cleanly, which is the point.
        this.#stopping.push(stop().catch(() => {}));
      } else await stop();
      await this.#startNode(index, NOTHING);
    };
    this.#starting[index] = this.#starting[index]?.then(replace) ?? replace();
    return this.#starting[index];
  }

  /** Cuts a node's connections to its database: now, or at the request or the reply of its next commit. */
  drop(index, what) {
    const proxy = this.nodes[index]?.proxy;
    if (!proxy) return;
    if (what === "connections") return proxy.cut();
    proxy.onCommit = () => {
      proxy.onCommit = () => undefined;
      return `drop ${what}`;
    };
  }

  /** Leaves a replica that has everything from before the call of `onCaughtUp`, and gets nothing more. */
  async detachReplica(onCaughtUp) {
    this.#replica = await DATABASES[this.#store].detach(this.#primary, onCaughtUp);
  }

  async promoteReplica() {
    await this.whole();
    const old = this.#primary;
    this.#primary = this.#replica;
    this.#replica = undefined;
    for (const { proxy } of this.nodes) {
      proxy.target = this.#primary;
      proxy.cut();
    }
    await old.stop();
  }

  async stop() {
    await Promise.allSettled(this.#starting);
    await Promise.allSettled([...this.nodes.map((node) => node?.stop()), ...this.#stopping]);
    await Promise.all([this.#primary?.stop(), this.#replica?.stop()]);
  }
}
