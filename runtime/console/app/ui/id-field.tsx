import type { ComponentChildren, VNode } from "preact";
import { v4 as uuid } from "uuid";
import { Field } from "./form.js";

interface IdFieldProps {
  readonly label: string;
  readonly hint: ComponentChildren;
  readonly value: string;
  onChange(id: string): void;
}

/** A field named `id` for an aggregate's id, with a button that makes a new one. */
export const IdField = ({ label, hint, value, onChange }: IdFieldProps): VNode => (
  <Field label={label} name="id" hint={hint}>
    {(control) => (
      <div class="with-button">
        <input
          {...control}
          class="mono"
          required
          pattern=".*\S.*"
          autocomplete="off"
          value={value}
          onInput={({ currentTarget }) => onChange(currentTarget.value)}
        />
        <button type="button" onClick={() => onChange(uuid())}>
          New id
        </button>
      </div>
    )}
  </Field>
);
