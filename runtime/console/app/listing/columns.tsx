/** Which fields a table shows, and how their values look. */
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { count, isObject, preview, shortId } from "../format.js";
import { Icon } from "../ui/icon.js";
import { Time } from "../ui/values.js";
import { type Field, type Item, isTime, named, valueIn, valuesSeen } from "./fields.js";
import type { View } from "./view.js";

const SHOWN_AT_FIRST = 6;
const MAX_TEXT = 200;

/** Unix seconds from 2001 to 2286. Any other number is shown as it is, whatever its field is called. */
const isPlausibleTime = (value: unknown): value is number => typeof value === "number" && value >= 1e9 && value < 1e10;

export function Cell({ item, field }: { item: Item; field: Field }): VNode | null {
  const value = valueIn(item, field);
  if (value === undefined) return null;
  if (value === null) return <span class="muted">null</span>;
  if (isTime(field) && isPlausibleTime(value)) return <Time at={value} />;
  if (isObject(value)) return <span class="muted">{preview(value)}</span>;
  if (Array.isArray(value) && (value.length === 0 || value.some((each) => typeof each === "object")))
    return <span class="muted">{count(value.length, "item")}</span>;
  const text = (Array.isArray(value) ? value.slice(0, 20).join(", ") : String(value)).slice(0, MAX_TEXT);
  if (field.choices && field.type === "string" && !field.is_list) return <span class="badge plain">{text}</span>;
  const short = shortId(text);
  return (
    <span class={short.length <= 9 && short !== text ? "mono muted" : undefined} title={text}>
      {short}
    </span>
  );
}

/** The type's fields, and any others that the items have. Those that identify or order the items come first. */
export function candidatesOf(fields: readonly Field[], views: readonly View[], items: readonly Item[]): Field[] {
  const seen = items.flatMap(({ data = {} }) => Object.keys(data)).map((key) => named({ keys: [key], type: "any" }));
  const all = [...keyFieldsOf(views), ...fields, ...seen];
  return all.filter((field, index) => all.findIndex(({ name }) => name === field.name) === index);
}

const keyFieldsOf = (views: readonly View[]): Field[] =>
  views.flatMap(({ kind, by, orderBy }) => (kind === "unique" ? by.at(-1) : orderBy) ?? []);

/** The fields that tell a reader most: ids of other things, lists and objects are the first to be left out. */
function bestOf(candidates: readonly Field[], views: readonly View[], sample: readonly Item[]): string[] {
  const keyNames = keyFieldsOf(views).map(({ name }) => name);
  function rankOf(field: Field): number {
    if (keyNames.includes(field.name)) return 0;
    if (field.keys.length > 1 || field.name === "created_at") return Infinity;
    if (field.is_list || field.type === "object") return 4;
    if (field.choices) return 1;
    return valuesSeen(sample, field).some((text) => shortId(text) !== text) ? 3 : 2;
  }
  const ranked = candidates.map((field) => ({ name: field.name, rank: rankOf(field) }));
  const best = ranked.filter(({ rank }) => rank < Infinity).sort((a, b) => a.rank - b.rank);
  return best.slice(0, SHOWN_AT_FIRST).map(({ name }) => name);
}

interface Choice {
  readonly shown: readonly Field[];
  readonly picker: VNode;
}

/** The user's choice is kept in the browser, under `key`. */
export function useColumns(key: string, candidates: Field[], views: readonly View[], sample: readonly Item[]): Choice {
  const storageKey = `j17.columns.${key}`;
  const [chosen, setChosen] = useState(() => localStorage.getItem(storageKey)?.split("\n"));
  const names = chosen ?? bestOf(candidates, views, sample);
  function toggle(name: string): void {
    const next = names.includes(name) ? names.filter((each) => each !== name) : [...names, name];
    localStorage.setItem(storageKey, next.join("\n"));
    setChosen(next);
  }
  const picker = (
    <details class="columns">
      <summary class="button quiet">
        <Icon name="table" />
        Columns
      </summary>
      <div>
        {candidates.map(({ name }) => (
          <label key={name} class="check">
            <input type="checkbox" checked={names.includes(name)} onChange={() => toggle(name)} />
            {name}
          </label>
        ))}
      </div>
    </details>
  );
  return { shown: candidates.filter(({ name }) => names.includes(name)), picker };
}
