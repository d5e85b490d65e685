import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { expect, onTestFinished, test, vi } from "vitest";
import { hasChromium, openPage } from "../harness/browser.js";
import { j17 } from "../harness/cli.js";
import { compiled, specOf, typeErrors } from "../harness/compiled.js";
import { notes, notesSource } from "../harness/notes.js";
import { projectRoot, scratch } from "../harness/scratch.js";
import { ACTOR, KEY, startServer } from "../harness/server.js";

const folder = scratch(new Map([...notes, ["page.jsx", readFileSync(new URL("react-page.jsx", import.meta.url))]]));

/** With React's development build, which has StrictMode's checks and warns of mismatches in hydration. */
const bundleFor = (platform) =>
  buildSync({
    entryPoints: [join(folder, "page.jsx")],
    nodePaths: [join(projectRoot, "node_modules")],
    define: { "process.env.NODE_ENV": '"development"' },
    platform,
    jsx: "automatic",
    bundle: true,
    write: false,
    format: "iife",
    globalName: "app",
  }).outputFiles[0].text;

const { render } = new Function("require", `${bundleFor("node")};return app;`)(createRequire(import.meta.url));

test("on the server, hooks are loading and fetch nothing", async () => {
  const fetch = vi.fn();
  const html = render({ url: "http://127.0.0.1", apiKey: KEY, fetch }, randomUUID());
  await new Promise((resolve) => setTimeout(resolve));
  expect(html).toContain('<p id="first">loading</p>');
  expect(fetch).not.toHaveBeenCalled();
});

test.skipIf(!hasChromium)(
  "a page hydrates under StrictMode, shares its streams, and shows writes at once",
  async () => {
    const server = await startServer(notes);
    const id = randomUUID();
    const secondId = randomUUID();
    await server.batch(`/note/${id}`, [{ type: "was_started" }, { type: "had_line_added", data: { text: "a" } }]);
    await server.batch(`/note/${secondId}`, [{ type: "was_started" }, { type: "had_line_added", data: { text: "z" } }]);

    // Without coalescing, each subscription is a request of its own, and can be counted.
    const options = { url: server.url, apiKey: KEY, actor: ACTOR, coalesce: false };
    const site = createServer((_, response) => {
      response.setHeader("content-type", "text/html");
      response.end(`<link rel="icon" href="data:,"><main>${render(options, id)}</main>`);
    }).listen(0, "127.0.0.1");
    await once(site, "listening");
    onTestFinished(() => site.close().closeAllConnections());

    const page = await openPage(`http://127.0.0.1:${site.address().port}`);
    const complaints = [];
    const streams = [];
    const open = new Set();
    page.on("console", (message) => /error|warn/.test(message.type()) && complaints.push(message.text()));
    page.on("request", (request) => {
      if (request.headers().accept !== "text/event-stream") return;
      streams.push(new URL(request.url()).pathname);
      open.add(request);
    });
    page.on("requestfailed", (request) => open.delete(request));
    await page.addScriptTag({ content: bundleFor("browser") });
    await page.evaluate(([options, id]) => app.hydrate(options, id), [options, id]);
    const shown = () => page.locator("p").allTextContents();
    await expect.poll(shown).toEqual(["a", "a", "2"]);
    await expect.poll(() => streams.toSorted()).toEqual([`/note/${id}`, `/note/${id}/events`]);
    expect(complaints).toEqual([]);

    const add = (text) =>
      page.evaluate(
        async ([id, text]) => {
          const outcome = client.note.write.had_line_added(id, { text }).catch((error) => error);
          await Promise.resolve();
          return [document.querySelector("#second").textContent, (await outcome).code];
        },
        [id, text],
      );
    expect(await add("b")).toEqual(["a,b", undefined]);
    expect(await add("rude")).toEqual(["a,b,rude", "rude"]);
    await expect.poll(shown).toEqual(["a,b", "a,b", "3"]);

    await page.evaluate((id) => showNote(id), secondId);
    await expect.poll(shown).toEqual(["z", "z", "2"]);
    const renders = await page.evaluate(() => renders.filter((each, index) => each !== renders[index - 1]));
    expect(renders).toEqual([
      ...["loading", "a", "a,b", "a,b,rude", "a,b"].map((text) => `${id} ${text}`),
      ...["loading", "z"].map((text) => `${secondId} ${text}`),
    ]);

    const addNote = (title) =>
      server.batch(`/note/${randomUUID()}`, [
        { type: "was_started" },
        { type: "was_titled", version: 2, data: { title } },
      ]);
    for (const title of ["x", "y", "y", "y"]) await addNote(title);
    streams.length = 0;
    await page.evaluate(() => {
      globalThis.renders = { plain: [], kept: [] };
      app.showLists("x");
    });
    await expect.poll(shown).toEqual(["x of 1", "x of 1"]);
    await addNote("x");
    await expect.poll(shown).toEqual(["x,x of 2", "x,x of 2"]);
    await page.evaluate(() => app.showLists("y"));
    await expect.poll(shown).toEqual(["y,y of 3", "y,y of 3"]);
    expect(await page.evaluate(() => renders)).toEqual({
      plain: ["loading", "x", "x,x", "loading", "y,y"],
      kept: ["loading", "x", "x,x", "x,x (stale)", "y,y"],
    });
    // A page and a count, for each of the two titles.
    expect(streams).toHaveLength(4);

    await page.evaluate(() => root.unmount());
    await expect.poll(() => open.size).toBe(0);
  },
);

test("the hooks take their types from their arguments", () => {
  const app = `import type { Client } from "./client.js";
    import { useAggregate, useCount, useEvents, useQuery } from "./react.js";
    export function useTitle(client: Client, id: string): string | undefined {
      const { data, error, loading } = useAggregate(client.note, id);
      // @ts-expect-error: it may be loading
      data.lines;
      if (loading || error) return error?.code;
      if (data === null) return undefined;
      // @ts-expect-error: no such field
      data.tilte;
      // @ts-expect-error: no aggregate type
      useAggregate(client, id);
      const query = client.note.queries.by_title;
      const lines: string[] | undefined = useQuery(query, { title: "x" }, { limit: 2 }).data?.items[0]?.data.lines;
      // @ts-expect-error: a field of the query is missing
      useQuery(query, {});
      // @ts-expect-error: no such order
      useQuery(query, { title: "x" }, { order: "up" });
      // @ts-expect-error: a title is text
      useCount(query, { title: lines?.length });
      const event = useEvents(client.note, id).data?.[0];
      return event?.type === "was_titled" ? event.data.title : data.lines[0];
    }`;
  const paths = { react: [join(projectRoot, "node_modules/@types/react/index.d.ts")] };
  expect(typeErrors(notes, { "app.ts": app }, { paths, skipLibCheck: true })).toBe("");
});

test("the stores compile for a spec without types, and with an actor that only the server computes", async () => {
  const auth = { issuers: [], actor: { type: "user", id: { $lower: "$auth.sub" } } };
  const files = await compiled(specOf({}, { auth }));
  expect(files.get("live-stores.ts")).not.toContain("actorFromToken");
  expect(typeErrors(files)).toBe("");
});

test("--react adds the only file that imports a package, and the folder keeps it until --no-react", async () => {
  const importers = [...notes].filter(([name, text]) => name.endsWith(".ts") && / from "[^.]/.test(text));
  expect(importers.map(([name]) => name)).toEqual(["react.ts"]);

  const cwd = scratch({ "notes.json": notesSource });
  async function reactFilesAfter(...flags) {
    expect((await j17(["spec", "compile", "notes.json", ...flags], { cwd })).status).toBe(0);
    const names = ["react.ts", "react.js.mjs", "react.js", "react.d.ts"];
    return names.filter((name) => existsSync(join(cwd, "generated/notes", name)));
  }
  expect(await reactFilesAfter("--react")).toEqual(["react.ts", "react.js.mjs"]);
  expect(await reactFilesAfter("--emit", "js")).toEqual(["react.js", "react.d.ts"]);
  expect(await reactFilesAfter("--no-react", "--emit", "ts")).toEqual([]);
});
