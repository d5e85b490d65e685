import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { diffSpecs } from "../../compiler/diff/diff.js";
import { closed, compiled, specOf, typeErrors } from "../harness/compiled.js";
import { codesOf, diagnosed } from "../harness/diagnosed.js";
import { deskSpec, ISSUER } from "../harness/end-users.js";
import { codeBlocks } from "../harness/markdown.js";
import { projectRoot } from "../harness/scratch.js";

const text = { type: "string" };
const auth = { issuers: [ISSUER], claims: closed({ org: text, role: { enum: ["agent", "customer"] } }, []) };
const sameOrg = { equals: ["@.org", "$auth.org"] };
const set = (target, value) => ({ set: { target, value } });
const was_opened = {
  creates: true,
  access: { write: { equals: ["$.data.org", "$auth.org"] } },
  schema: closed({ org: text }),
  handler: [set("org", "$.data.org")],
};
const ticketSpec = (access, events = {}, rest = { auth }) =>
  specOf({ ticket: { access, events: { was_opened, ...events } } }, rest);
const marks = (spec) => diagnosed(spec).map(({ code, marked }) => `${code} ${marked}`);

test("sound rules give no diagnostic", () => {
  const [manual] = codeBlocks(readFileSync(join(projectRoot, "docs/end-users.md"), "utf8"), "json");
  expect([diagnosed(manual), diagnosed(deskSpec)]).toEqual([[], []]);
});

test.each([
  [{ equals: ["@.ogr", "$auth.org"] }, ['state_never_written "@.ogr"']],
  [{ equals: ["@.org", "$auth.email"] }, ['unknown_claim "$auth.email"']],
  [{ equals: ["$auth.role", "agnet"] }, ['impossible_comparison "agnet"']],
  [
    { and: [{ equals: ["$auth.role", "agent"] }, { equals: ["$auth.role", "customer"] }] },
    ['impossible_comparison "customer"'],
  ],
  [{ not_equals: ["$auth.org", null] }, ["rule_never_holds {"]],
  [{ equals: ["@.org", "$project.org"] }, ['unbound_variable "$project.org"']],
  [{ equals: ["$.data.org", "$auth.org"] }, ['path_not_in_schema "$.data.org"']],
  [{ equals: ["@.org", "$.auth.org"] }, ['unknown_claim "$.auth.org"']],
  ["true", ['wrong_type "true"']],
  [{ or: [{ not: { exists: "$auth" } }, { equals: ["$.id", "$auth.sub"] }] }, []],
])("the read rule %j", (read, expected) => {
  expect(marks(ticketSpec({ read }))).toEqual(expected);
});

test.each([
  [{ equals: ["$.where.ogr", "$auth.org"] }, ['path_not_in_schema "$.where.ogr"']],
  [{ read: true }, ["unknown_key true"]],
  [sameOrg, ['unbound_variable "@.org"']],
  [{ in: ["$.where.org", ["a", "$auth.org"]] }, []],
])("the query rule %j", (access, expected) => {
  const spec = specOf({ ticket: { events: { was_opened }, queries: { inbox: { by: ["org"], access } } } }, { auth });
  expect(marks(spec)).toEqual(expected);
});

describe("a field that a rule trusts", () => {
  const edit = (schema, handler, access) =>
    codesOf(ticketSpec({ read: sameOrg, write: sameOrg }, { was_edited: { schema, handler, access } }));
  const open = { type: "object", properties: { title: text } };
  const mergeAll = { merge: { target: "", value: "$.data" } };

  test.each([
    ["set from the data", closed({ org: text }), [set("org", "$.data.org")]],
    ["computed from the data", closed({ org: text }), [set("org", { $lower: "$.data.org" })]],
    ["merged from data that may hold undeclared fields", open, [mergeAll]],
    [
      "set under a key that the user picks",
      closed({ key: text }),
      [{ set_at: { target: "", key: "$.data.key", value: "x" } }],
    ],
    ["set from metadata", closed({}), [set("org", "$.metadata.tenant?")]],
    ["set in a branch", closed({ org: text }), [{ if: { equals: ["@.org", ""] }, then: [set("org", "$.data.org")] }]],
  ])("is warned of when it is %s", (_, schema, handler) =>
    expect(edit(schema, handler)).toContain("rule_trusts_input"),
  );

  test.each([
    ["merged from data that cannot hold it", closed({ title: text }), [mergeAll]],
    ["omitted from what is merged", open, [{ merge: { target: "", value: { $omit: ["$.data", "org"] } } }]],
    ["overwritten afterwards", open, [mergeAll, set("org", "$.metadata.actor.id")]],
    [
      "checked by the event's rule",
      closed({ org: text }),
      [set("org", "$.data.org")],
      { write: { and: [sameOrg, { equals: ["$.data.org", "$auth.org"] }] } },
    ],
    ["set by an event that is closed to users", closed({ org: text }), [set("org", "$.data.org")], { write: false }],
  ])("is not warned of when it is %s", (_, schema, handler, access) =>
    expect(edit(schema, handler, access)).toEqual([]),
  );

  test("is also one that another type's rule reads", () => {
    const spec = structuredClone(deskSpec);
    spec.aggregate_types.project.access = { write: { equals: ["$.id", "$auth.sub"] } };
    expect(marks(spec)).toEqual(['rule_trusts_input "$.data.members"']);
  });
});

test("a write rule that opens every aggregate is warned of, and one that reads the id is not", () => {
  const was_closed = { schema: closed({}), handler: [] };
  const codes = (write) => codesOf(ticketSpec({ write }, { was_closed }));
  expect([true, { equals: ["$auth.role", "agent"] }, { equals: ["$.id", "$auth.sub"] }, sameOrg].map(codes)).toEqual([
    ["rule_ignores_state"],
    ["rule_ignores_state"],
    [],
    [],
  ]);
});

test.each([
  [{ issuers: [{ ...ISSUER, jwks_url: "https://a.test" }] }, "conflicting_keys"],
  [{ issuers: [{ ...ISSUER, secret: undefined }] }, "missing_key"],
  [{ issuers: [{ ...ISSUER, audience: undefined }] }, "missing_key"],
  [{ issuers: [{ ...ISSUER, secret: undefined, jwks_url: "file:///keys" }] }, "wrong_type"],
  [{ issuers: [{ ...ISSUER, secret: undefined, jwks_url: "https://a.test", algorithms: ["HS256"] }] }, "wrong_type"],
  [{ actor: { type: "robot", id: "$auth.sub" } }, "wrong_type"],
  [{ actor: { type: "user", id: "$.data.by" } }, "unbound_variable"],
  [{ actor: { type: "user", id: "$auth.user_id" } }, "unknown_claim"],
])("auth with %j is an error", (change, code) => {
  expect(codesOf(ticketSpec({}, {}, { auth: { ...auth, ...change } }))).toEqual([code]);
});

test("`with` names at most three aggregates, of types that exist", () => {
  const entry = { type: "ticket", id: "@.org" };
  const codes = (related) => codesOf(ticketSpec({ read: true, with: related }));
  expect(codes({ a: entry, b: entry, c: entry, d: entry })).toEqual(["too_large"]);
  expect(codes({ a: { ...entry, type: "tickt" } })).toEqual(["unknown_aggregate_type"]);
  expect(codes({ auth: entry })).toEqual(["invalid_name"]);
});

describe("an id in `with`", () => {
  function marksOfNote(change) {
    const spec = structuredClone(deskSpec);
    change(spec.aggregate_types.note);
    return marks(spec);
  }

  test("must not let the writer of a later event choose the aggregate that vouches for them", () => {
    const swapped = (note) => {
      note.access.with.project.id.$coalesce.reverse();
      note.events.was_edited.schema.additionalProperties = true;
    };
    expect(marksOfNote(swapped)).toEqual(["rule_ignores_state {"]);
  });

  test("does not count as a check of data that it reads only for a creating event", () => {
    const was_moved = { schema: closed({ project: text }), handler: [set("project", "$.data.project")] };
    expect(marksOfNote((note) => Object.assign(note.events, { was_moved }))).toEqual([
      'rule_trusts_input "$.data.project"',
    ]);
  });

  test("can serve a query only through the fields that it goes by", () => {
    expect(marksOfNote((note) => Object.assign(note.queries.of_project, { by: ["text"] }))).toEqual([
      "unbound_variable {",
    ]);
  });
});

test("an owner may add to a list that rules trust, and a member may not", () => {
  const isMember = { in: ["$auth.sub", "@.members"] };
  const codes = (write) => {
    const had_member_added = {
      access: { write },
      schema: closed({ id: text }),
      handler: [{ append: { target: "members", value: "$.data.id" } }],
    };
    return codesOf(ticketSpec({ read: isMember }, { had_member_added }));
  };
  expect([codes(sameOrg), codes(isMember)]).toEqual([[], ["rule_trusts_input"]]);
});

test("a rule is named by its place in the spec, also in a deploy's body", async () => {
  const files = await compiled({ spec: ticketSpec({ read: sameOrg }) });
  expect(files.get("module.mjs")).toContain('pointer: "/aggregate_types/ticket/access/read"');
});

test("only the runtime's module holds an issuer's secret, and only a spec with auth gets the token option", async () => {
  const files = await compiled(deskSpec);
  expect([...files].filter(([, content]) => content.includes(ISSUER.secret)).map(([path]) => path)).toEqual([
    "module.mjs",
  ]);
  const app = `import { createClient } from "./client.js";
    createClient({ url: "", apiKey: "", token: "text" });
    createClient({ url: "", apiKey: "", token: async ({ refresh }) => (refresh ? "new" : undefined) });
    // @ts-expect-error
    createClient({ url: "", apiKey: "", token: 1 });`;
  expect(typeErrors(files, { "app.ts": app })).toBe("");
  const plain = await compiled(specOf({ ticket: { events: { was_opened: { ...was_opened, access: undefined } } } }));
  expect([plain.has("support/token.ts"), files.has("support/token.ts")]).toEqual([false, true]);
});

test("a diff warns of every change to who may do what", () => {
  const next = structuredClone(deskSpec);
  next.auth.issuers = [];
  next.aggregate_types.ticket.access.read = true;
  next.aggregate_types.ticket.events.was_moved.access.write = true;
  next.projections.private.access = { read: true };
  const changes = diffSpecs(deskSpec, next).filter(({ code }) => code === "access_changed");
  expect(changes.map(({ pointer }) => pointer).sort()).toEqual([
    "/aggregate_types/ticket/access",
    "/aggregate_types/ticket/events/was_moved/access",
    "/auth",
    "/projections/private/access",
  ]);
  expect(JSON.stringify(changes)).not.toContain(ISSUER.secret);
});
