import { existsSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import Slugger from "github-slugger";
import { expect, test } from "vitest";
import { launch } from "../harness/cli.js";
import { compiled, shopSpec, specOf } from "../harness/compiled.js";
import { codeBlocks, tokensOf } from "../harness/markdown.js";
import { projectRoot, scratch } from "../harness/scratch.js";

const read = (path) => readFileSync(join(projectRoot, path), "utf8");
const manual = readdirSync(join(projectRoot, "docs")).flatMap((name) => (name.endsWith(".md") ? `docs/${name}` : []));
const pages = ["README.md", "CONTRIBUTING.md", ...manual];

function anchorsOf(page) {
  const slugger = new Slugger();
  return tokensOf(read(page), "heading").map(({ text }) => slugger.slug(text));
}

/** Links to other sites are left out, since a test reaches none. */
const linksOf = (page) =>
  tokensOf(read(page), "link", "image")
    .filter(({ href }) => !/^\w+:/.test(href))
    .map(({ href }) => {
      const [path, anchor] = href.split("#").map(decodeURIComponent);
      return { page, href, anchor, file: path ? join(dirname(page), path) : page };
    });

test("every link leads to a file, and to a heading in it", () => {
  const resolves = ({ file, anchor }) =>
    existsSync(join(projectRoot, file)) && (anchor === undefined || anchorsOf(file).includes(anchor));
  const broken = pages.flatMap(linksOf).filter((link) => !resolves(link));
  expect(broken.map(({ page, href }) => `${page}: ${href}`)).toEqual([]);
});

test("the README leads to every page", () => {
  expect(linksOf("README.md").map(({ file }) => file)).toEqual(expect.arrayContaining(manual));
});

/** The names that the snippets leave to the reader. */
const GIVEN = `
  declare const url: string, apiKey: string, id: string, userId: string, signal: AbortSignal;
  declare let savedCursor: string;
  declare const data: import("./generated/shop/types.js").OrderWasPlacedData;
  declare const item: import("./generated/shop/types.js").OrderHadItemAddedData;
  declare function sendReceipt(event: import("./generated/shop/types.js").OrderWasPaid): Promise<void>;
  declare const shop: ReturnType<typeof import("./generated/shop/client.js").createClient>;
  declare const client: ReturnType<typeof import("./generated/geo/client.js").createClient>;`;

const jsonWith = (page, word) => JSON.parse(codeBlocks(read(page), "json").find((block) => block.includes(word)));

function specsOfSnippets() {
  const open = {
    events: { was_set: { schema: { type: "object" }, handler: [{ merge: { target: "", value: "$.data" } }] } },
  };
  const geo = jsonWith("docs/projections.md", "geo_types");
  return {
    post: jsonWith("README.md", "parcel"),
    todos: JSON.parse(read("cli/starter/spec.json")),
    tickets: specOf({ ticket: { ...jsonWith("docs/queries.md", "inbox").aggregate_types.ticket, ...open } }),
    geo: specOf(geo.aggregate_types, geo),
    shop: {
      ...shopSpec,
      aggregate_types: { customer: open, product: open, settings: open, ...shopSpec.aggregate_types },
      ...jsonWith("docs/projections.md", "packing_slip"),
    },
  };
}

test("the TypeScript in the docs compiles", async () => {
  const compilerOptions = {
    module: "nodenext",
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    types: ["node"],
    jsx: "react-jsx",
  };
  const files = new Map([
    ["tsconfig.json", JSON.stringify({ compilerOptions })],
    ["given.d.ts", GIVEN],
    // Under the package's name, the folder's own files can import its exports.
    ["package.json", read("package.json")],
  ]);
  for (const [name, spec] of Object.entries(specsOfSnippets()))
    for (const [file, text] of await compiled(spec, { react: true })) files.set(`generated/${name}/${file}`, text);
  for (const page of pages)
    for (const [n, code] of codeBlocks(read(page), "ts", "typescript").entries())
      files.set(`${page.replace("/", "-")}-${n + 1}.ts`, `${code}\nexport {};`);
  for (const [n, code] of codeBlocks(read("docs/react.md"), "tsx").entries()) files.set(`react-${n + 1}.tsx`, code);
  expect([...files.keys()]).toContain("README.md-1.ts");

  const cwd = scratch(files);
  for (const name of ["node_modules", "dist"]) symlinkSync(join(projectRoot, name), join(cwd, name));
  const tsc = [join(projectRoot, "node_modules/typescript/bin/tsc"), "--pretty", "false"];
  expect(await launch(process.execPath, tsc, { cwd }).ended).toEqual({ status: 0, stdout: "", stderr: "" });
});
