/** The store's tables, and how its functions are named, created and called. */
import { hash } from "node:crypto";
import { SetupError } from "../../base/errors.js";
import { STORE_FORMAT } from "../store.js";
import type { Connection, Statement } from "./connection.js";
import { NO_PRIVILEGE, Refusal } from "./errors.js";

/**
 * Names are `COLLATE "C"`, which orders them by their bytes whatever the database's collation is. `text.ts` explains
 * the columns `name`, `rest` and `digest`.
 */
const TABLES = `
  CREATE TABLE j17_format (format integer NOT NULL);
  INSERT INTO j17_format VALUES (${STORE_FORMAT});

  -- A group of commits locks its space's row, so it takes its positions in the order in which it becomes visible.
  CREATE TABLE spaces (
    id       integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name     text COLLATE "C" NOT NULL UNIQUE,
    position bigint NOT NULL DEFAULT 0,
    rewrites bigint NOT NULL DEFAULT 0
  );

  -- A stream's head is its last event, so an append changes nothing here.
  CREATE SEQUENCE stream_ids CACHE 100;
  CREATE TABLE streams (
    id     bigint PRIMARY KEY,
    space  integer NOT NULL,
    name   text COLLATE "C" NOT NULL,
    rest   text COLLATE "C" NOT NULL,
    digest text COLLATE "C" NOT NULL,
    UNIQUE (space, name, digest)
  );

  -- The feed is this table in the order of position. The stream id is ms-seq, and number counts within the stream.
  CREATE TABLE events (
    position bigint NOT NULL,
    stream   bigint NOT NULL,
    number   bigint NOT NULL,
    ms       bigint NOT NULL,
    seq      bigint NOT NULL,
    space    integer NOT NULL,
    hash     text NOT NULL,
    body     text NOT NULL,
    PRIMARY KEY (space, position),
    UNIQUE (stream, ms, seq)
  );

  -- Records change often, and some collections are queues, whose readers have to step over the dead rows.
  CREATE TABLE records (
    expires_at timestamptz,
    space      integer NOT NULL,
    name       text COLLATE "C" NOT NULL,
    rest       text COLLATE "C" NOT NULL,
    digest     text COLLATE "C" NOT NULL,
    value      text NOT NULL,
    PRIMARY KEY (space, name, digest)
  ) WITH (autovacuum_vacuum_scale_factor = 0.05);
  CREATE INDEX records_by_expiry ON records (expires_at) WHERE expires_at IS NOT NULL;

  -- The planner's statistics are samples of the values, which an erasure would not reach. No query needs these.
  ALTER TABLE events ALTER body SET STATISTICS 0;
  ALTER TABLE records ALTER name SET STATISTICS 0, ALTER rest SET STATISTICS 0, ALTER value SET STATISTICS 0;

  -- The answer to each sender's last group, so that a group which is sent again is not applied again.
  CREATE TABLE senders (
    id       uuid PRIMARY KEY,
    sequence bigint NOT NULL,
    sent_at  timestamptz NOT NULL,
    start    bigint NOT NULL,
    verdicts text NOT NULL
  );

  -- The server that last committed to each space. A crash or a failover empties an unlogged table, so a row that is
  -- missing or names another server means that commits may have been lost.
  CREATE UNLOGGED TABLE last_servers (
    space  integer PRIMARY KEY,
    server text NOT NULL
  );

  CREATE UNLOGGED TABLE counters (
    name    text COLLATE "C" PRIMARY KEY,
    total   bigint NOT NULL,
    ends_at timestamptz NOT NULL
  );
`;

/**
 * A function keeps its plans for the session, which a prepared statement cannot do behind PgBouncer. A plan may be made
 * while the tables are empty, so the planner is told to use the indexes regardless.
 */
const PLANNER_SETTINGS = `
  SET plan_cache_mode = force_generic_plan
  SET enable_seqscan = off
  SET enable_bitmapscan = off
  SET jit = off`;

export interface SqlFunction {
  readonly name: string;
  /** What follows the name in `CREATE FUNCTION`, up to the body. */
  readonly signature: string;
  /** In PL/pgSQL. It names tables without their schema. */
  readonly body: string;
}

export class Schema {
  readonly name: string;
  readonly #quoted: string;
  /** A function's name ends in a hash of its source, so nodes of different versions of j17 each call their own. */
  readonly #functions = new Map<SqlFunction, { readonly name: string; readonly source: string }>();

  constructor(name: string, functions: readonly SqlFunction[]) {
    if (!/^(?!pg_)[\w-]{1,63}$/.test(name))
      throw new SetupError('A PostgreSQL schema is 1 to 63 letters, digits, "_" and "-", and does not start with pg_.');
    this.name = name;
    this.#quoted = `"${name}"`;
    for (const each of functions) {
      const settings = `SET search_path = ${this.#quoted}, pg_temp ${PLANNER_SETTINGS}`;
      const source = `${each.signature} LANGUAGE plpgsql ${settings} AS $body$${each.body}$body$`;
      this.#functions.set(each, { name: `${each.name}_${hash("sha256", source, "hex").slice(0, 8)}`, source });
    }
  }

  /** A table's name with its schema. */
  table(name: string): string {
    return `${this.#quoted}.${name}`;
  }

  /** Starts a transaction that finds the tables by their bare names, and is free of the role's limit on statements. */
  begin(mode = "ISOLATION LEVEL READ COMMITTED"): string {
    return `BEGIN ${mode}; SET LOCAL search_path = ${this.#quoted}, pg_temp; SET LOCAL statement_timeout = 0;`;
  }

  call(sqlFunction: SqlFunction, values: unknown[]): Statement {
    const name = this.#functions.get(sqlFunction)?.name;
    const parameters = values.map((_, index) => `$${index + 1}`).join(", ");
    return { name, text: `SELECT * FROM ${this.#quoted}.${name}(${parameters})`, values };
  }

  /** Creates what is missing. It writes nothing otherwise, so a node can start while the database refuses writes. */
  async prepare(connection: Connection, timeoutMs: number): Promise<void> {
    const run = (text: string, ...values: string[]): Promise<string[]> =>
      connection.run({ text, values }, timeoutMs).then((rows) => rows.flat());
    // Nodes that start together take turns.
    await run(`${this.begin()} SELECT pg_advisory_xact_lock(hashtext('j17'), hashtext('${this.name}'))`);
    // Even with IF NOT EXISTS, this would need the right to create schemas.
    let [oid] = await run("SELECT oid FROM pg_namespace WHERE nspname = $1", this.name);
    if (oid === undefined) {
      const [role] = await run("SELECT quote_ident(current_user)");
      try {
        [oid = ""] = await run(`CREATE SCHEMA ${this.#quoted}; SELECT '${this.#quoted}'::regnamespace::oid`);
      } catch (error) {
        if (!(error instanceof Refusal && error.code === NO_PRIVILEGE)) throw error;
        throw new Error(
          `j17 tried to create its schema, and got "${error.message}". Have the database's owner run: CREATE SCHEMA ${this.#quoted} AUTHORIZATION ${role};`,
        );
      }
    }
    const [mayUse] = await run("SELECT has_schema_privilege($1::oid, 'USAGE')", oid);
    if (mayUse !== "t") throw new Error(`permission denied for schema ${this.name}`);

    const tables = await run("SELECT relname FROM pg_class WHERE relnamespace = $1", oid);
    if (!tables.includes("j17_format")) {
      if (tables.length > 0)
        throw new Error(`the schema ${this.name} holds tables of something else. Give j17 a schema of its own.`);
      await run(TABLES);
    }
    const [format] = await run("SELECT format FROM j17_format");
    if (format === undefined) throw new Error(`the table ${this.name}.j17_format is empty, as it is during a restore`);
    if (Number(format) > STORE_FORMAT) {
      throw new Error(
        `its data has format ${format}, and this version of j17 reads up to format ${STORE_FORMAT}. Upgrade j17.`,
      );
    }

    const present = await run("SELECT proname FROM pg_proc WHERE pronamespace = $1", oid);
    const missing = [...this.#functions.values()].filter(({ name }) => !present.includes(name));
    await run([...missing.map(({ name, source }) => `CREATE FUNCTION ${name} ${source}`), "COMMIT"].join(";\n"));
  }
}
