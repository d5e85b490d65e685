import { compile } from "../../compiler/index.js";
import { specOf } from "./compiled.js";

const object = { type: "object" };

/** Each implication belongs to an event of `job`, and `log` keeps the data of the last event that it was sent. */
export const specWith = (implications) =>
  specOf({
    job: {
      events: Object.fromEntries(
        Object.entries(implications).map(([name, implication]) => [
          name,
          { schema: object, handler: [{ increment: { target: "runs" } }], implications: [implication] },
        ]),
      ),
    },
    log: { events: { noted: { schema: object, handler: [{ set: { target: "last", value: "$.data" } }] } } },
  });
export const withBlobs = async (spec, blobs) =>
  (await compile(JSON.stringify(spec), { readBlob: (name) => blobs[name] })).files;
export const noting = (data) => JSON.stringify([{ key: "log:global", event_type: "noted", data }]);
export const lastNote = async (server) => (await server.get("/log/global")).body.data.last;
export const binary = (name, more) => ({ binary_container: { image: `localhost/${name}`, ...more } });
export const script = (runtime, entrypoint, more) => ({ runtime_container: { runtime, entrypoint, ...more } });
export const plain = specWith({
  ran: { emit: { aggregate_type: "log", id: "global", event_type: "noted", data: {} } },
});
