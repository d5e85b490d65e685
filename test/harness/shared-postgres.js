/** Vitest's global setup. All test files share one PostgreSQL, which starts when the first of them asks for its port. */
import { once } from "node:events";
import { createServer } from "node:net";
import { createPostgres } from "./postgres-server.js";

const SETTINGS = ["max_connections = 400"];

export default async function setup(project) {
  let started;
  const desk = createServer(async (socket) => {
    started ??= createPostgres({ settings: SETTINGS, parent: project.config.env.TMPDIR });
    socket.end(await started.then(({ port }) => String(port), String));
  }).listen(0, "127.0.0.1");
  await once(desk, "listening");
  project.provide("sharedPostgres", desk.address().port);
  return async () => {
    desk.close();
    // A failure to start has been reported to the tests.
    await (await started?.catch(() => undefined))?.remove();
  };
}
