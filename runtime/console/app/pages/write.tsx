import type { VNode } from "preact";
import { useRef, useState } from "preact/hooks";
import { v4 as uuid } from "uuid";
import { blamingId, url } from "../api.js";
import { aggregatePath } from "../events.js";
import { go, replace, useRoute, withQuery } from "../route.js";
import { Editor } from "../schema-form/editor.js";
import { session } from "../session.js";
import { useSite } from "../site.js";
import { ask } from "../ui/action.js";
import { Field, Form, Input, Options, Select } from "../ui/form.js";
import { IdField } from "../ui/id-field.js";
import { Card, Page } from "../ui/page.js";
import { toast } from "../ui/toast.js";

function Parties(): VNode {
  const { agent_types: agents = ["admin"], target_types: targets = [] } = useSite().deployed?.spec ?? {};
  return (
    <Card title="Metadata">
      <div class="body fields">
        <Select label="Actor type" name="metadata.actor.type">
          <Options of={agents.toSorted((a, b) => Number(b === "admin") - Number(a === "admin"))} />
        </Select>
        <Input
          label="Actor id"
          name="metadata.actor.id"
          hint="Your own, unless you change it."
          initial={session.value?.sub}
        />
        {targets.length > 0 && (
          <>
            <Select label="Target type" name="metadata.target.type" note="optional">
              <option value="">None</option>
              <Options of={targets} />
            </Select>
            <Input label="Target id" name="metadata.target.id" isOptional />
          </>
        )}
      </div>
    </Card>
  );
}

const INTERNAL_HINT = "Reactions write this event, and no API key may. As an admin, you can.";

function labelOf(name: string, { creates = false, internal = false } = {}): string {
  const marks = [creates && "creates", internal && "internal"].filter(Boolean);
  return marks.length > 0 ? `${name} (${marks.join(", ")})` : name;
}

export function Write(): VNode {
  const { types, data, environment, href } = useSite();
  const { query } = useRoute();
  const among = (names: string[], name: string): string =>
    names.find((each) => each === query.get(name)) ?? names[0] ?? "";
  const type = among([...types.keys()], "type");
  const { events = {}, id_pattern } = types.get(type) ?? {};
  const writable = Object.keys(events).filter((name) => !name.startsWith("_") && !events[name]?.retired);
  const event = among(writable, "event");
  const [id, setId] = useState(query.get("id") ?? "");
  // A second try after a lost answer must not write a second event.
  const [idempotencyKey] = useState(() => uuid());
  const read = useRef(() => "null");

  async function write(values: FormData): Promise<void> {
    const party = (name: string): object => ({
      type: values.get(`metadata.${name}.type`),
      id: values.get(`metadata.${name}.id`),
    });
    const metadata = {
      actor: party("actor"),
      target: values.get("metadata.target.type") ? party("target") : undefined,
    };
    // The form is made from the newest schema.
    const version = (events[event]?.earlier?.length ?? 0) + 1;
    const body = `{"data":${read.current()},"version":${version},"metadata":${JSON.stringify(metadata)}}`;
    const key = `${type}:${id.trim()}`;
    const text = `It becomes part of the history of ${key}, and sets off whatever reacts to it. This cannot be undone.`;
    if (environment !== "test" && !(await ask({ title: `Write ${event}?`, text, submit: `Write to ${environment}` })))
      return;
    const { stream_id } = await data
      .post<{ stream_id: string }>(url`/${type}/${id.trim()}/${event}`, body, { "x-idempotency-key": idempotencyKey })
      .catch(blamingId);
    toast(`Wrote ${event}`);
    go(href(aggregatePath(key, { at: stream_id })));
  }

  return (
    <Page title="Write an event" about="It is checked and applied like one from your app.">
      <div class="form-page">
        <Form submit="Write event" run={write}>
          <Card>
            <div class="body fields">
              <Field label="Aggregate type" name="type">
                {(control) => (
                  <select
                    {...control}
                    value={type}
                    onInput={({ currentTarget }) => replace(withQuery({ type: currentTarget.value }))}
                  >
                    <Options of={types.keys()} />
                  </select>
                )}
              </Field>
              <Field label="Event" name="event" hint={events[event]?.internal && INTERNAL_HINT}>
                {(control) => (
                  <select
                    {...control}
                    value={event}
                    onInput={({ currentTarget }) => replace(withQuery({ type, event: currentTarget.value }))}
                  >
                    {writable.map((name) => (
                      <option key={name} value={name}>
                        {labelOf(name, events[name])}
                      </option>
                    ))}
                  </select>
                )}
              </Field>
              <div class="whole">
                <IdField
                  label="Aggregate id"
                  hint={id_pattern && <code>{id_pattern}</code>}
                  value={id}
                  onChange={setId}
                />
              </div>
            </div>
          </Card>
          <Editor
            key={`${type}:${event}`}
            title="Data"
            about={events[event]?.description}
            path="data"
            schema={events[event]?.schema ?? true}
            read={read}
          />
          <Parties />
        </Form>
      </div>
    </Page>
  );
}
