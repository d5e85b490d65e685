import { once } from "node:events";
import { connect, createServer } from "node:net";
import { afterAll } from "vitest";

const proxies = [];
afterAll(() => Promise.all(proxies.map((close) => close())));

/**
 * A TCP proxy between a runtime and a database, to inject faults. `wire` knows the protocol.
 * `onCommit` is called for each commit, and may return
 * "drop request", or "drop reply" (the database runs it, and the connection is cut). While `isDown`, it refuses connections.
 * New connections go to `target`, which may be changed, and `cut` ends the open ones. `largestBurst` is the most bytes
 * that a client has sent without an answer in between. Commands take `delayMs` to arrive.
 */
export async function startFaultProxy(target, wire, { delayMs = 0, keepsCommands = true } = {}) {
  const sockets = new Set();
  const proxy = { target, onCommit: () => undefined, isDown: false, commands: "", largestBurst: 0 };
  proxy.cut = () => {
    for (const socket of sockets) socket.destroy();
  };
  const server = createServer((client) => {
    if (proxy.isDown) return client.destroy();
    const upstream = connect(proxy.target.port, "127.0.0.1");
    const cut = () => [client, upstream].map((socket) => sockets.delete(socket.destroy()));
    let fault;
    let burst = 0;
    for (const socket of [client, upstream]) sockets.add(socket.setNoDelay().on("error", cut).on("close", cut));
    client.on("data", (bytes) => {
      if (keepsCommands) proxy.commands = (proxy.commands + bytes).slice(-1_000_000);
      burst += bytes.length;
      proxy.largestBurst = Math.max(proxy.largestBurst, burst);
      if (wire.isCommit(bytes)) fault ??= proxy.onCommit(String(bytes));
      if (fault === "drop request") return cut();
      return delayMs > 0 ? globalThis.setTimeout(() => upstream.write(bytes), delayMs) : upstream.write(bytes);
    });
    upstream.on("data", (bytes) => {
      burst = 0;
      return fault === "drop reply" && wire.isVerdict(bytes) ? cut() : client.write(bytes);
    });
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  proxies.push(() => {
    proxy.cut();
    return new Promise((resolve) => server.close(resolve));
  });
  return Object.assign(proxy, { url: wire.urlAt(server.address().port), port: server.address().port });
}
