/** What `dev` prints: its address, and example requests that are ready to paste. */
import { randomUUID } from "node:crypto";
import { analyse, exampleOf } from "../compiler/entries/analysis.js";
import { type CompiledModule, MODULE_FILE } from "../runtime/contract/module.js";
import { evaluateModule } from "../runtime/entries/offline.js";
import type { Build } from "./build.js";
import { shellQuote } from "./terminal.js";

interface Welcome {
  readonly file: string;
  readonly out: string;
  readonly url: string;
  readonly key: string;
  readonly publicKey: string;
  /** A key that came from the environment is a secret, and is not printed. */
  readonly isKeyGiven: boolean;
  /** A one-time code that signs in to the console. */
  readonly code: string;
  readonly build: Build;
}

interface Example {
  readonly type: string;
  readonly event: string;
  readonly version: number | undefined;
  readonly data: unknown;
  readonly works: boolean;
}

export function welcome({ file, out, url, key, publicKey, isKeyGiven, code, build }: Welcome): string {
  const module = evaluateModule(build.files.get(MODULE_FILE) ?? "");
  const actor = { type: module.agentTypes[0] ?? "user", id: randomUUID() };
  const examples = examplesOf(module, actor);
  const example = examples.find(({ works }) => works) ?? examples[0];
  const shownKey = isKeyGiven ? "$J17_API_KEY" : key;
  const lines = [
    "",
    `Serving ${file}, and reloading it on save.`,
    "",
    `  URL      ${url}`,
    `  Key      ${shownKey}`,
    `  Public   ${publicKey}  (for pages: it opens only what the spec's access rules open)`,
    `  Client   ${out}/${build.files.has("client.ts") ? "client.ts" : "client.js"}`,
    `  Console  ${url}/_console#code=${code}  (signs in once)`,
  ];
  if (module.auth) {
    const claims = shellQuote(JSON.stringify(exampleClaims(module)));
    lines.push(
      "",
      'Get a token for a user with any claims, to send as "X-J17-Token" beside the public key:',
      "",
      `  curl ${url}/_dev/token -H "Authorization: Bearer ${publicKey}" -H "Content-Type: application/json" -d ${claims}`,
    );
  }
  if (!example) return `${lines.join("\n")}\n`;

  const aggregate = `${url}/${encodeURIComponent(example.type)}/${randomUUID()}`;
  const authorization = `-H "Authorization: Bearer ${shownKey}"`;
  const body = JSON.stringify({ data: example.data, version: example.version, metadata: { actor } });
  lines.push(
    "",
    example.works ? "Write an event:" : "Write an event, with data that fits its schema:",
    "",
    `  curl ${shellQuote(`${aggregate}/${encodeURIComponent(example.event)}`)} ${authorization} -H "Content-Type: application/json" -d ${shellQuote(body)}`,
    "",
    "Read the state back:",
    "",
    `  curl ${shellQuote(aggregate)} ${authorization}`,
  );
  return `${lines.join("\n")}\n`;
}

function exampleClaims(module: CompiledModule): object {
  const schema = analyse(module.spec, { partial: true }).program?.spec.auth?.claims;
  return { sub: randomUUID(), ...Object(schema && exampleOf(schema)) };
}

/** Each event with example data, and whether a new aggregate would accept it. */
function examplesOf(module: CompiledModule, actor: { type: string; id: string }): Example[] {
  const aggregates = analyse(module.spec, { partial: true }).program?.spec.aggregates ?? [];
  return aggregates.flatMap(({ name: type, events }) =>
    events.flatMap(({ name, schema, version: newest, retired }) => {
      const aggregate = module.aggregates.get(type);
      const definition = aggregate?.events.get(name);
      // The printed line uses an API key, on an aggregate that does not exist yet.
      if (!aggregate || !definition || definition.internal || retired) return [];
      if (aggregate.needsCreation && !definition.creates) return [];
      const version = newest > 1 ? newest : undefined;
      const data = exampleOf(schema);
      const event = { key: `${type}:global`, type: name, data, metadata: { actor, timestamp: 0 }, version };
      try {
        const works =
          !definition.validate(data) && !definition.guard?.({}, event) && Boolean(aggregate.evolve({}, event));
        return [{ type, event: name, data, version, works }];
      } catch {
        // The handler fails on this example, so another event is a better one to show.
        return [{ type, event: name, data, version, works: false }];
      }
    }),
  );
}
