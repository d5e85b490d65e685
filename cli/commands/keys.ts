import { type Command, Option } from "commander";
import type { AnswerOf, InputOf } from "../../runtime/admin-api.js";
import { environmentOption } from "../options.js";
import type { EnvironmentFlag } from "../remote/flags.js";
import { addInstanceOptions, addServerOptions, type InstanceFlags, type ServerFlags } from "../remote/flags.js";
import { remotely } from "../remote/session.js";
import { table } from "../remote/table.js";

type NewKey = "POST /api/instances/:instance/keys";

/** The key alone goes to stdout, so that a shell can capture it. */
function showOnce({ id, scope, environment, key }: AnswerOf<NewKey>): string {
  console.error(`Made the ${scope} key ${id} for ${environment}. It is shown only this once:`);
  return key;
}

type NewKeyFlags = InstanceFlags & { env: EnvironmentFlag; scope: InputOf<NewKey>["scope"] };

const describingKey = (command: Command): Command =>
  addInstanceOptions(command)
    .argument("<name>", "what the key is for")
    .addOption(
      new Option("--scope <scope>", "what it may do").choices(["read", "write", "public"]).makeOptionMandatory(),
    )
    .addOption(environmentOption("the environment that it reaches").default("prod"));

async function importKey(name: string, flags: NewKeyFlags): Promise<void> {
  const { readSecret } = await import("../secret-input.js");
  const { instance, scope, env: environment } = flags;
  const key = await readSecret("the API key");
  await remotely(
    flags,
    (session) => session.call("POST /api/instances/:instance/keys/import", { instance, name, scope, environment, key }),
    ({ id, imported }) => `${imported ? "Imported" : "Already stored:"} the ${scope} key ${id} for ${environment}`,
  );
}

export function addKeys(program: Command): void {
  const keys = program.command("keys").description("manage an instance's API keys");

  addInstanceOptions(keys.command("list", { isDefault: true }).description("list keys, with their last use"))
    .addOption(environmentOption("only this environment's"))
    .action((flags: InstanceFlags & { env?: EnvironmentFlag }) =>
      remotely(
        flags,
        (session) =>
          session.call("GET /api/instances/:instance/keys", { instance: flags.instance, environment: flags.env }),
        ({ data }) => table(data, ["id", "environment", "scope", "status", "last_used_at", "revoke_at", "name"]),
      ),
    );

  describingKey(keys.command("import").description("store an existing key, which is read from standard input")).action(
    importKey,
  );

  describingKey(keys.command("create").description("make a key, and show it once")).action(
    (name: string, flags: NewKeyFlags) =>
      remotely(
        flags,
        (session) =>
          session.call("POST /api/instances/:instance/keys", {
            instance: flags.instance,
            name,
            scope: flags.scope,
            environment: flags.env,
          }),
        showOnce,
      ),
  );

  addServerOptions(keys.command("rotate").description("revoke a key now, and make its successor"))
    .argument("<id>", "the key's id")
    .action((id: string, flags: ServerFlags) =>
      remotely(flags, (session) => session.call("POST /api/keys/:id/rotate", { id }), showOnce),
    );

  addServerOptions(keys.command("revoke").description("revoke a key, now or later"))
    .argument("<id>", "the key's id")
    .option("--at <time>", "when, like 2030-01-31T12:00:00Z")
    .action((id: string, flags: ServerFlags & { at?: string }) =>
      remotely(
        flags,
        (session) =>
          flags.at === undefined
            ? session.call("DELETE /api/keys/:id", { id })
            : session.call("POST /api/keys/:id/schedule_revocation", { id, revoke_at: flags.at }),
        ({ status, revoke_at }) => (status === "revoked" ? `Revoked ${id}` : `${id} will be revoked at ${revoke_at}`),
      ),
    );
}
