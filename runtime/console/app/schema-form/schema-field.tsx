import type { ComponentChildren, VNode } from "preact";
import { type Control, Field, useFieldError } from "../ui/form.js";
import { Icon } from "../ui/icon.js";
import { blank, type Draft, isPicked, itemOf, kindOf, membersOf, pick, type Slot, variantOf } from "./draft.js";
import { choicesOf, typeOf } from "./schema.js";

interface Props {
  readonly label: string;
  readonly slot: Slot;
  readonly draft: Draft;
  /** A union's picker names the type then. */
  readonly isVariant?: boolean;
  onChange(draft: Draft): void;
}

const EXAMPLES: Readonly<Record<string, string>> = {
  "date-time": "2030-01-31T09:30:00Z",
  date: "2030-01-31",
  time: "09:30:00Z",
};

function Single({ label, slot, draft, onChange, isVariant }: Props): VNode {
  const { schema } = slot;
  const kind = kindOf(slot);
  function controlOf(control: Control): VNode {
    const shared = {
      ...control,
      value: typeof draft === "string" ? draft : "",
      "aria-required": slot.isRequired,
      onInput: (event: { currentTarget: { value: string } }) => onChange(event.currentTarget.value || undefined),
    };
    if (kind === "null" && draft !== undefined) return <input {...shared} class="mono muted" readOnly />;
    if (kind === "json") return <textarea {...shared} class="mono" rows={4} spellcheck={false} />;
    if (kind !== "choice") return <input {...shared} autocomplete="off" placeholder={EXAMPLES[schema.format ?? ""]} />;
    return (
      <select {...shared}>
        <option value="">{slot.isRequired ? "Choose…" : "Not set"}</option>
        {choicesOf(schema)?.map((choice, index) => (
          <option key={index} value={JSON.stringify(choice)}>
            {typeof choice === "string" ? choice : JSON.stringify(choice)}
          </option>
        ))}
      </select>
    );
  }
  const type = kind === "json" ? "JSON" : kind !== "choice" && (schema.format ?? typeOf(schema));
  const hint = schema.description ?? (schema.pattern && <code>{schema.pattern}</code>);
  return (
    <Field
      label={label}
      name={slot.path}
      note={[type !== label && !isVariant && type, !slot.isRequired && "optional"].filter(Boolean).join(", ")}
      hint={hint}
    >
      {controlOf}
    </Field>
  );
}

const Add = ({ label, onClick }: { label: string; onClick(): void }): VNode => (
  <button type="button" class="add" onClick={onClick}>
    <Icon name="plus" />
    {label}
  </button>
);

const Removable = ({
  label,
  remove,
  children,
}: {
  label: string;
  remove(): void;
  children: ComponentChildren;
}): VNode => (
  <div class="removable">
    {children}
    <button type="button" class="quiet" aria-label={`Remove ${label}`} onClick={remove}>
      <Icon name="close" />
    </button>
  </div>
);

function Members({ slot, draft, onChange }: Props): VNode {
  const values = new Map<string, Draft>(draft instanceof Map ? draft : []);
  const members = membersOf(slot).filter(([key]) => key !== slot.tag);
  return (
    <div class="fields">
      {members.length === 0 && <p class="muted">It has no fields.</p>}
      {members.map(([key, member]) => (
        <SchemaField
          key={key}
          label={key}
          slot={member}
          draft={values.get(key)}
          onChange={(next) => onChange(new Map(values).set(key, next))}
        />
      ))}
    </div>
  );
}

function Items({ label, slot, draft, onChange }: Props): VNode {
  const items: readonly Draft[] = Array.isArray(draft) ? draft : [];
  return (
    <>
      {items.map((item, index) => (
        <Removable key={index} label={`${label}[${index}]`} remove={() => onChange(items.toSpliced(index, 1))}>
          <SchemaField
            label={`${label}[${index}]`}
            slot={itemOf(slot, index)}
            draft={item}
            onChange={(next) => onChange(items.with(index, next))}
          />
        </Removable>
      ))}
      <Add label={`Add to ${label}`} onClick={() => onChange([...items, blank(itemOf(slot, items.length))])} />
    </>
  );
}

function Union({ label, slot, draft, onChange }: Props): VNode {
  const picked = isPicked(draft) ? draft : { variant: 0, draft: undefined };
  const inner = variantOf(slot, picked.variant);
  const name = `${inner.tag ?? "Kind"} of ${label}`;
  return (
    <div class={slot.depth === 0 ? "union root" : "union"}>
      <select
        aria-label={name}
        title={name}
        value={picked.variant}
        onInput={({ currentTarget }) => onChange(pick(slot, Number(currentTarget.value)))}
      >
        {slot.variants.map((variant, index) => (
          <option key={index} value={index}>
            {variant.label}
          </option>
        ))}
      </select>
      <SchemaField
        key={picked.variant}
        label={label}
        slot={inner}
        draft={picked.draft}
        isVariant
        onChange={(next) => onChange({ variant: picked.variant, draft: next })}
      />
    </div>
  );
}

export function SchemaField(props: Props): VNode {
  const { label, slot, draft, onChange } = props;
  const kind = kindOf(slot);
  const error = useFieldError(slot.path);
  if (kind === "union") return <Union {...props} />;
  if (kind !== "object" && kind !== "array") return <Single {...props} />;
  if (draft === undefined && !error)
    return <Add label={`Add ${label}`} onClick={() => onChange(blank({ ...slot, isRequired: true }))} />;
  const group = (
    <fieldset name={slot.path} class={slot.depth === 0 ? "root" : kind} tabIndex={-1}>
      <legend>{label}</legend>
      {kind === "object" ? <Members {...props} /> : <Items {...props} />}
      {error && <small class="error">{error}</small>}
    </fieldset>
  );
  return slot.isRequired ? (
    group
  ) : (
    <Removable label={label} remove={() => onChange(undefined)}>
      {group}
    </Removable>
  );
}
