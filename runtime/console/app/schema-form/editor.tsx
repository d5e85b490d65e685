import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import { asFailure } from "../api.js";
import { useSite } from "../site.js";
import { Field } from "../ui/form.js";
import { Card } from "../ui/page.js";
import { toast } from "../ui/toast.js";
import { blank, checkedJson, jsonOf, rootSlot } from "./draft.js";
import type { Schema } from "./schema.js";
import { SchemaField } from "./schema-field.js";

interface EditorProps {
  readonly title: string;
  readonly about?: string | undefined;
  /** What the server's errors call the value, like `data`. */
  readonly path: string;
  readonly schema: Schema;
  /** The text that some of an object's fields start with. */
  readonly initial?: Readonly<Record<string, string>>;
  /** The editor stores a function here that returns the value as JSON. */
  readonly read: { current(): string };
}

/** A card in which a value is entered, through a form that is made from its schema or as JSON. */
export function Editor({ title, about, path, schema, initial = {}, read }: EditorProps): VNode {
  const shared = useSite().deployed?.spec.$defs;
  const slot = useMemo(() => rootSlot(schema, shared ?? {}, path), [schema, shared]);
  const [draft, setDraft] = useState(() => {
    const start = blank(slot);
    return start instanceof Map ? new Map([...start, ...Object.entries(initial)]) : start;
  });
  const [text, setText] = useState<string>();
  read.current = () => (text === undefined ? (jsonOf(draft, slot) ?? "null") : checkedJson(text, slot.path));
  function toggle(): void {
    try {
      setText(text === undefined ? read.current() : undefined);
    } catch (error) {
      toast(asFailure(error).message, true);
    }
  }
  return (
    <Card
      title={title}
      about={about}
      actions={
        <button type="button" onClick={toggle}>
          {text === undefined ? "Edit as JSON" : "Discard the JSON"}
        </button>
      }
    >
      <div class="body">
        {text === undefined ? (
          <SchemaField label={path} slot={slot} draft={draft} onChange={setDraft} />
        ) : (
          <Field label="JSON" name={slot.path}>
            {(control) => (
              <textarea
                {...control}
                class="mono"
                rows={12}
                spellcheck={false}
                value={text}
                onInput={(event) => setText(event.currentTarget.value)}
              />
            )}
          </Field>
        )}
      </div>
    </Card>
  );
}
