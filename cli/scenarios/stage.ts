/** Where scenarios are played: in this process, or on a shared server. */
import { toJson } from "../../compiler/entries/documents.js";
import { splitStream } from "../../runtime/entries/offline.js";
import { Failure } from "../failure.js";
import {
  type CompiledFiles,
  compileSpec,
  type Sandbox,
  type SandboxOptions,
  startSandbox,
} from "../testing/sandbox.js";
import type { Access } from "./api.js";
import { findSpec } from "./find-files.js";
import { namesIn } from "./ids.js";
import type { Find, Scenario, ScenarioFile } from "./scenario.js";

export interface Stage {
  /** Throws if none of the file's scenarios could run. */
  prepare(file: ScenarioFile): Promise<(scenario: Scenario) => Promise<Access | { readonly skip: string }>>;
  close(): Promise<void>;
}

/** Each scenario gets an empty instance, so it may use any id. */
export function localStage(options: SandboxOptions): Stage {
  const specs = new Map<string, Promise<CompiledFiles>>();
  let sandbox: Sandbox | undefined;
  return {
    async prepare(file) {
      const spec = findSpec(file);
      const compiling = specs.get(spec) ?? compileSpec(spec);
      specs.set(spec, compiling);
      const compiled = await compiling;
      return async () => {
        sandbox ??= await startSandbox(options);
        return sandbox.addInstance(compiled);
      };
    },
    close: async () => sandbox?.close(),
  };
}

/** Events on a shared server are permanent, so scenarios may only write to ids that this run has generated. */
export function remoteStage(environment: string, variables: NodeJS.ProcessEnv): Stage {
  const access = accessTo(environment, variables);
  return {
    prepare: async (file) => async (scenario) => {
      if (needsBackstage(scenario))
        return { skip: '"advance", "implied" and "deliveries" need an instance of its own' };
      if (scenario.steps.some((step) => step.as)) return { skip: '"as" needs tokens that only a local server makes' };
      if (scenario.steps.some(({ when }) => "query" in when && !namesAFreshId(when, file)))
        return { skip: 'a query without a fresh id in its "where" would list what other runs wrote' };
      const fixed = keysOf(scenario).find((key) => namesIn(splitStream(key)[1]).length === 0);
      return fixed === undefined ? access : { skip: `${fixed} is a fixed id, which other runs would share` };
    },
    close: async () => {},
  };
}

const keysOf = ({ given, steps }: Scenario): string[] =>
  [...given, ...steps.flatMap(({ when, states }) => [when, ...states])].flatMap((part) =>
    "key" in part ? part.key : [],
  );

function namesAFreshId({ selection }: Find, { ids }: ScenarioFile): boolean {
  const where = selection.get("where");
  return where !== undefined && namesIn(JSON.stringify(toJson(where))).some((name) => ids.has(name));
}

const needsBackstage = ({ given, steps }: Scenario): boolean =>
  [...given, ...steps.map(({ when }) => when)].some((action) => "advance" in action) ||
  steps.some(({ implied, deliveries }) => implied ?? deliveries);

/** The environment in a key's prefix can be trusted: a server refuses to register a key for any other. */
function accessTo(environment: string, { J17_URL: url, J17_API_KEY: apiKey }: NodeJS.ProcessEnv): Access {
  if (!url || !apiKey) throw new Failure("--env needs the server's address in J17_URL, and a key in J17_API_KEY.", 2);
  if (!/^https?:\/\//i.test(url) || !URL.canParse(url))
    throw new Failure("J17_URL must be an address that starts with http:// or https://.", 2);
  const named = /^j17_\d+_(prod|staging|test)_/.exec(apiKey)?.[1];
  if (named === environment) return { url, apiKey };
  throw new Failure(
    named
      ? `J17_API_KEY is a key for ${named}, not for ${environment}. Nothing was sent.`
      : `J17_API_KEY does not start with j17_0_${environment}_, so it might be a key for prod. Nothing was sent.`,
    2,
  );
}
