/** `client.ts`, `index.ts`, and the error codes that the client's support files are typed with. */

import { errorCodes } from "../../runtime/contract/error-codes.js";
import type { Program, TypedAggregate } from "../analyse.js";
import { geoClientImports, geoClientParts } from "../geo/emit-client.js";
import { ofObject } from "../infer/shape.js";
import type { Aggregate, Spec } from "../ir.js";
import { isPublic } from "../lifecycle.js";
import { projectionClientParts } from "../projections/emit-client.js";
import { queryClientExports, queryClientImports, queryClientParts } from "../queries/emit-client.js";
import * as errors from "../support/errors.js";
import { arrayCode, block, Code, docComment, js, lines, literal, objectCode, property, typeKey } from "./code.js";
import type { Names } from "./names.js";
import { functionOf, imports, printFile, type Statement, typeAlias } from "./source-file.js";
import { unionOf } from "./types.js";

const writableEvents = ({ events }: Aggregate): Aggregate["events"] => events.filter(isPublic);

const documented = (text: string | undefined, member: Code): Code =>
  text?.trim() ? lines([docComment(text), member]) : member;

function aggregateStatements({ aggregate, declared }: TypedAggregate, names: Names): Statement[] {
  const { stem, event: nameOf } = names.of(aggregate);
  const events = writableEvents(aggregate);
  const types = js`${stem}State, ${stem}Event, ${stem}NewEvent`;
  const signatures = events.map((event) => {
    const options = event.allowSkipOcc ? js`WriteOptions & SkipOccOption` : js`WriteOptions`;
    const signature = js`(id: string, data: ${nameOf(event)}Data, options?: ${options}) => Promise<WriteResult>`;
    return documented(event.description, js`${typeKey(event.name)}: ${signature};`);
  });
  const validators = events.map((event) => js`[${event.name}, validate${nameOf(event)}]`);
  const writers = events.map(({ name }) =>
    property(name, js`(id, data, options) => writeEvent(setup, id, ${name}, data, options)`),
  );
  const versions = events.flatMap(({ name, version }) => (version > 1 ? js`[${name}, ${version}]` : []));
  const geo = geoClientParts(aggregate, js`${stem}State`);
  const queries = queryClientParts(
    {
      queries: aggregate.queries,
      shape: ofObject(declared.state),
      item: js`StateItem<${stem}State>`,
      stem,
      path: ["_queries", aggregate.name],
    },
    names,
  );
  return [
    ...queries.aliases,
    typeAlias(
      js`${stem}Client`,
      js`AggregateClient<${types}, WriteOptions>${geo.type}${queries.type} & ${block([js`write: ${block(signatures)};`])}`,
    ),
    functionOf({
      name: js`create${stem}Client`,
      parameters: { connection: js`Connection`, actor: js`Actor | undefined` },
      returns: js`${stem}Client`,
      body: [
        js`const validators = new Map${validators.length > 0 ? js`` : js`<string, never>`}(${arrayCode(validators)});`,
        ...(versions.length > 0 ? [js`const versions = new Map(${arrayCode(versions)});`] : []),
        js`const setup = { connection, actor, type: ${aggregate.name}, validators${versions.length > 0 ? js`, versions` : js``} };`,
        js`return ${objectCode([js`...aggregateClient<${types}>(setup)`, ...geo.members, ...queries.members, js`write: ${objectCode(writers)}`])};`,
      ],
    }),
  ];
}

const ERROR_CLASSES = Object.keys(errors)
  .filter((name) => name.endsWith("Error"))
  .sort();
const OPTION_TYPES = [
  "BatchResult",
  "CallOptions",
  "PageOptions",
  "ReadOptions",
  "Snapshot",
  "UpdateOptions",
  "WriteResult",
];

const exportsOf = (keyword: Code, names: readonly string[], from: string): string =>
  js`${keyword} ${objectCode(names.map((name) => new Code(name)))} from ${from};`.text;

export function emitClient(program: Program, names: Names): string {
  const { spec } = program;
  const { aggregates } = spec;
  const projections = projectionClientParts(program.projections, names);
  const events = aggregates.flatMap((aggregate) => writableEvents(aggregate).map(names.of(aggregate).event));
  const stemOf = (aggregate: Aggregate): Code => names.of(aggregate).stem;
  const when = (condition: boolean, ...used: string[]): string[] => (condition ? used : []);
  const skipsOcc = aggregates.some((aggregate) => writableEvents(aggregate).some(({ allowSkipOcc }) => allowSkipOcc));
  const hasTypes = aggregates.length > 0;
  const hasEvents = events.length > 0;
  const hasTokens = spec.auth !== undefined;

  return printFile([
    ...imports(
      "./support/aggregate-client.js",
      [...when(hasTypes, "aggregateClient"), ...when(hasEvents, "writeEvent")],
      [
        "BaseWriteOptions",
        ...when(hasTypes, "AggregateClient"),
        ...when(hasEvents, "WriteResult"),
        ...when(skipsOcc, "SkipOccOption"),
      ],
    ),
    ...imports("./support/connection.js", when(!hasTokens, "Connection"), [
      "ConnectionOptions",
      ...when(hasTokens && hasTypes, "Connection"),
    ]),
    ...geoClientImports(spec),
    ...imports("./support/live.js", ["feed"], ["FeedEvent", "FeedOptions"]),
    ...projections.imports,
    ...imports("./support/token.js", when(hasTokens, "connectWithToken"), when(hasTokens, "TokenOption")),
    ...queryClientImports(spec),
    ...imports(
      "./types.js",
      [],
      [
        "Actor",
        "Target",
        ...aggregates.flatMap((aggregate) =>
          ["State", "Event", "NewEvent"].map((suffix) => stemOf(aggregate).text + suffix),
        ),
        ...events.map(({ text }) => `${text}Data`),
        ...projections.rowTypes,
      ],
    ),
    ...imports(
      "./validators.js",
      events.map(({ text }) => `validate${text}`),
    ),
    `\n${exportsOf(js`export type`, OPTION_TYPES, "./support/aggregate-client.js")}`,
    exportsOf(js`export type`, ["GuardCode"], "./support/codes.js"),
    exportsOf(js`export type`, ["ErrorCode"], "./support/errors.js"),
    exportsOf(js`export type`, ["FeedEvent", "FeedOptions", "LiveOptions"], "./support/live.js"),
    ...queryClientExports(spec),
    exportsOf(js`export`, ERROR_CLASSES, "./support/errors.js"),
    typeAlias(
      js`ClientOptions`,
      js`ConnectionOptions${hasTokens ? js` & TokenOption` : js``} & ${block([documented("Who writes, unless a call names someone else.", js`actor?: Actor | undefined;`)])}`,
    ),
    typeAlias(js`WriteOptions`, js`BaseWriteOptions<Actor, Target>`),
    typeAlias(js`EventsByType`, block(aggregates.map((each) => js`${typeKey(each.name)}: ${stemOf(each)}Event;`))),
    typeAlias(
      js`Client`,
      block([
        ...aggregates.map((each) => documented(each.description, js`${typeKey(each.name)}: ${stemOf(each)}Client;`)),
        ...projections.types,
        docComment("Every event of the environment, in the order of their commits, and then each new one."),
        js`$feed<Type extends keyof EventsByType = keyof EventsByType>(
  options?: FeedOptions<Type>,
): AsyncIterable<FeedEvent<EventsByType, Type>>;`,
      ]),
    ),
    functionOf({
      name: js`createClient`,
      isExported: true,
      parameters: { options: js`ClientOptions` },
      returns: js`Client`,
      body: [
        js`const connection = ${hasTokens ? js`connectWithToken` : js`new Connection`}(options);`,
        js`return ${objectCode([
          ...aggregates.map((each) => property(each.name, js`create${stemOf(each)}Client(connection, options.actor)`)),
          ...projections.members,
          js`$feed: (feedOptions) => feed(connection, feedOptions)`,
        ])};`,
      ],
    }),
    ...program.aggregates.flatMap((aggregate) => aggregateStatements(aggregate, names)),
    ...projections.aliases,
  ]);
}

export function emitCodes({ aggregates }: Spec): string {
  const guards = new Set(
    aggregates.flatMap(({ events }) => events.flatMap(({ guards }) => guards.map(({ code }) => code))),
  );
  return printFile([
    typeAlias(js`ApiCode`, unionOf(Object.keys(errorCodes).map(literal))),
    typeAlias(js`GuardCode`, unionOf([...guards].map(literal)), "The codes that the spec's guards refuse events with."),
  ]);
}

export function emitIndex(): string {
  return printFile([
    'export * from "./client.js";',
    'export * from "./reducers.js";',
    'export { HandlerError } from "./support/checks.js";',
    'export type * from "./types.js";',
    'export * from "./validators.js";',
    'export * from "./webhooks.js";',
  ]);
}
