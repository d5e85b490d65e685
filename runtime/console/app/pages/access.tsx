/** Asks the server what a user with given claims would be allowed, and shows the rule behind each answer. */
import type { VNode } from "preact";
import { useMemo, useRef, useState } from "preact/hooks";
import { v4 as uuid } from "uuid";
import type { InputOf } from "../../../admin-api.js";
import { blamingId, unless, url } from "../api.js";
import { isObject } from "../format.js";
import { type Field as DataField, whereOf } from "../listing/fields.js";
import { WhereFields } from "../listing/filter.js";
import { aggregatesOf, fieldsOf, type Projection, projectionsIn, rowsOf, type Source } from "../listing/source.js";
import { viewsOf } from "../listing/view.js";
import { useLoad } from "../load.js";
import { useRoute } from "../route.js";
import { Editor } from "../schema-form/editor.js";
import type { Schema, SchemaObject } from "../schema-form/schema.js";
import { useSite } from "../site.js";
import { Field, Form, fieldOf } from "../ui/form.js";
import { IdField } from "../ui/id-field.js";
import { Card, Empty, Loaded, Notice, Page } from "../ui/page.js";
import { type Verdict, Verdicts } from "./verdicts.js";

type Question = InputOf<"POST /access/explain">;

const SUBJECT: SchemaObject = { type: "object", properties: { sub: { type: "string" } }, required: ["sub"] };

/** Every token has a `sub`, whether or not the spec declares it. */
function withSubject(claims: Schema | undefined): Schema {
  const own: SchemaObject = isObject(claims) ? claims : {};
  return { ...own, allOf: [SUBJECT, ...(own.allOf ?? [])] };
}

interface MenuProps {
  readonly label: string;
  readonly value: string;
  /** By heading: each option's value and label. */
  readonly groups: Readonly<Record<string, readonly (readonly [string, string])[]>>;
  onChange(value: string): void;
}

const Menu = ({ label, value, groups, onChange }: MenuProps): VNode => (
  <Field label={label} name={label}>
    {(control) => (
      <select {...control} value={value} onInput={({ currentTarget }) => onChange(currentTarget.value)}>
        {Object.entries(groups).map(([heading, entries]) => {
          const options = entries.map(([key, text]) => (
            <option key={key} value={key}>
              {text}
            </option>
          ));
          return heading && options.length > 0 ? <optgroup label={heading}>{options}</optgroup> : options;
        })}
      </select>
    )}
  </Field>
);

const keyOf = ({ kind, name }: Source): string => `${kind}:${name}`;

function Explainer({ projections }: { projections: readonly Projection[] }): VNode {
  const site = useSite();
  const { admin, data, deployed, types } = site;
  const { query: parameters } = useRoute();
  const auth = deployed?.spec.auth;
  const aggregates = Array.from(types.keys(), (name) => aggregatesOf(site, name));
  const rows = projections.map((projection) => rowsOf(site, projection));

  const [hasToken, setHasToken] = useState(auth !== undefined);
  const [subject, setSubject] = useState(`aggregate:${parameters.get("type")}`);
  const [action, setAction] = useState("");
  const [id, setId] = useState(parameters.get("id") ?? "");
  const [verdicts, setVerdicts] = useState<readonly Verdict[]>();
  const readClaims = useRef(() => "{}");
  const readData = useRef(() => "null");
  const claimsSchema = useMemo(() => withSubject(auth?.claims), [auth]);

  const source = [...aggregates, ...rows].find((each) => keyOf(each) === subject) ?? aggregates[0];
  const { value: fields } = useLoad(
    async (): Promise<DataField[]> => (source ? fieldsOf(site, source) : []),
    [subject],
  );
  if (!source) return <Empty title="The spec has no aggregate types" />;
  const { name } = source;
  const isAggregate = source.kind === "aggregate";
  const events = Object.entries((isAggregate && types.get(name)?.events) || {}).filter(
    ([type, { internal, retired }]) => !type.startsWith("_") && !internal && !retired,
  );
  const [eventType, event] = events.find(([type]) => action === `write:${type}`) ?? [];
  const queries = viewsOf(source, fields ?? []).filter(({ kind }) => kind === "query");
  const query = queries.find((each) => action === `query:${each.name}`);

  async function targetOf(values: FormData): Promise<Question> {
    if (query) return { query: query.name, where: whereOf(values, query.by) };
    const wanted = fieldOf(values, "id").trim();
    if (event) return { id: wanted, event_type: eventType, data: JSON.parse(readData.current()) };
    if (isAggregate) return { id: wanted };
    const row = await data
      .get<{ data: unknown }>(url`/_projections/${name}/${wanted}?synchronous`)
      .catch(unless("aggregate_not_found"));
    return { id: wanted, row: row?.data };
  }

  async function explain(values: FormData): Promise<void> {
    setVerdicts(undefined);
    const claims = hasToken ? JSON.parse(readClaims.current()) : undefined;
    const owner = isAggregate ? { aggregate_type: name } : { projection: name };
    const answer = await targetOf(values)
      .then((target) => admin.list("POST /access/explain", { claims, ...owner, ...target }))
      .catch(blamingId);
    setVerdicts(event ? answer.filter((each) => each.action === "write") : answer);
  }

  function addData(type: string): void {
    setAction(`write:${type}`);
    setVerdicts(undefined);
  }

  const optionsOf = (sources: Source[]): [string, string][] => sources.map((each) => [keyOf(each), each.name]);
  // A projection that was uploaded has its rules in the place where it would stand in the spec.
  const spec = {
    ...deployed?.spec,
    projections: Object.fromEntries(projections.map((each) => [each.name, each.projection])),
  };
  return (
    // An answer is only shown beside the question that it belongs to.
    <div class="split upload" onInput={() => setVerdicts(undefined)}>
      <Form submit="Check access" run={explain}>
        <Card>
          <div class="body fields tight">
            <Menu
              label="Caller"
              value={String(hasToken)}
              groups={{
                "": [...(auth ? [["true", "A signed-in user"] as const] : []), ["false", "Someone with no token"]],
              }}
              onChange={(value) => setHasToken(value === "true")}
            />
            <Menu
              label="Subject"
              value={keyOf(source)}
              groups={{ Aggregates: optionsOf(aggregates), Projections: optionsOf(rows) }}
              onChange={(value) => {
                setSubject(value);
                setAction("");
              }}
            />
            <Menu
              label="Action"
              value={action}
              groups={{
                "": [["", isAggregate ? "Everything" : "Read a row"]],
                Write: events.map(([type]) => [`write:${type}`, type]),
                Query: queries.map((each) => [`query:${each.name}`, each.name]),
              }}
              onChange={setAction}
            />
            <div class="whole stack">
              {query ? (
                <WhereFields key={subject + action} view={query} entered={parameters} sample={[]} />
              ) : (
                <IdField
                  label="Id"
                  hint={isAggregate && "For a creating event, give one that is not taken."}
                  value={id}
                  onChange={setId}
                />
              )}
            </div>
          </div>
        </Card>
        <div hidden={!hasToken}>
          <Editor
            title="Claims"
            about="What the user's token would hold."
            path="claims"
            schema={claimsSchema}
            initial={{ sub: uuid() }}
            read={readClaims}
          />
        </div>
        {event && (
          <Editor key={subject + action} title="Data" path="data" schema={event.schema ?? true} read={readData} />
        )}
      </Form>
      <Card title="Verdicts">
        {verdicts ? (
          <Verdicts verdicts={verdicts} spec={spec} addData={event ? undefined : addData} />
        ) : (
          <Empty icon="lock" title="Not checked yet">
            The rules run on the present state. Nothing is written.
          </Empty>
        )}
      </Card>
    </div>
  );
}

export function Access(): VNode {
  const site = useSite();
  const loading = useLoad(() => projectionsIn(site), []);
  return (
    <Page title="Access" about="What a caller with a public key would be allowed, and which rule decides.">
      {!site.deployed?.spec.auth && (
        <Notice tone="warn">
          The spec has no <code>auth</code>, so no user can sign in. Without an <code>access</code> rule, a public key
          opens nothing.
        </Notice>
      )}
      <Loaded from={loading}>{(projections) => <Explainer projections={projections} />}</Loaded>
    </Page>
  );
}
