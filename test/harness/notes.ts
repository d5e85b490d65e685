/** A small spec for tests of the live stores and hooks. Its lines show whether an event was applied once. */
import { compile } from "../../compiler/index.js";
import { closed, specOf } from "./compiled.js";

const text = { type: "string" };
const isShown = { not: { exists: "@.hidden" } };

const spec = specOf(
  {
    note: {
      access: { read: isShown, history: isShown, write: true },
      queries: { by_title: { by: ["title"], order_by: "created_at" } },
      events: {
        was_started: { creates: true, schema: closed({}), handler: [{ set: { target: "lines", value: [] } }] },
        had_line_added: {
          schema: closed({ text }),
          guards: [{ require: { not_equals: ["$.data.text", "rude"] }, code: "rude", message: "Be kind." }],
          handler: [{ append: { target: "lines", value: "$.data.text" } }],
        },
        was_hidden: { schema: closed({}), handler: [{ set: { target: "hidden", value: true } }] },
        was_shown: { schema: closed({}), handler: [{ set: { target: "hidden", value: null } }] },
        was_signed: { schema: closed({}), handler: [{ set: { target: "author", value: "$.metadata.actor.id" } }] },
        was_titled: {
          schema: closed({ title: text }),
          earlier: [{ schema: closed({ name: text }), upcast: { title: { $concat: ["old ", "$.data.name"] } } }],
          handler: [{ set: { target: "title", value: "$.data.title" } }],
        },
      },
    },
  },
  { auth: { issuers: [] } },
);

export const notesSource = JSON.stringify(spec);
export const { files: notes } = await compile(notesSource, { react: true });
