// What the runtime is measured against: Hono routes that parse and answer JSON, and do nothing else.
import { serve } from "@hono/node-server";
import { Hono } from "hono";

const app = new Hono();
app.get("/:type/:id", (context) => context.json({ ok: true, id: context.req.param("id") }));
app.post("/:type/:id/:event", async (context) =>
  context.json({ ok: true, keys: Object.keys(await context.req.json()).length }, 201),
);

serve({ fetch: app.fetch, hostname: "127.0.0.1", port: 0 }, ({ port }) =>
  console.log(JSON.stringify({ url: `http://127.0.0.1:${port}` })),
);
