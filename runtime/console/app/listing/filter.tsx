/** The controls for the values that a query or a lookup needs. They are read when their form is sent. */
import type { VNode } from "preact";
import { useId, useLayoutEffect, useRef } from "preact/hooks";
import { go, withQuery } from "../route.js";
import { Field as Labelled } from "../ui/form.js";
import { Icon } from "../ui/icon.js";
import { type Field, type Item, isTime, parameterOf, switchesOf, textOf, valuesSeen } from "./fields.js";
import { hrefOf, orderOf, reversed, type View } from "./view.js";

interface Props {
  readonly view: View;
  readonly entered: URLSearchParams;
  /** Their values are suggested. */
  readonly sample: readonly Item[];
}

function Switches({ field, entered }: { field: Field; entered: URLSearchParams }): VNode {
  const name = parameterOf(field);
  return (
    <fieldset class="switches">
      <legend>{field.name}</legend>
      <div>
        {switchesOf(field)?.map((value) => {
          const text = textOf(value, field);
          return (
            <label key={text}>
              <input type="checkbox" name={name} value={text} defaultChecked={entered.getAll(name).includes(text)} />
              {String(value)}
            </label>
          );
        })}
      </div>
    </fieldset>
  );
}

function Value({ field, view, entered, sample }: Props & { field: Field }): VNode {
  const list = useId();
  const name = parameterOf(field);
  const suggested = field.choices?.map((value) => textOf(value, field)) ?? valuesSeen(sample, field);
  return (
    <Labelled label={field.name} name={name} note={field.is_list && view.kind === "query" ? "includes" : undefined}>
      {(control) => (
        <>
          <input
            {...control}
            list={list}
            autocomplete="off"
            spellcheck={false}
            required={view.kind === "unique"}
            placeholder={view.kind === "query" ? "null" : undefined}
            defaultValue={entered.get(name) ?? ""}
          />
          <datalist id={list}>
            {suggested.map((text) => (
              <option key={text} value={text} />
            ))}
          </datalist>
        </>
      )}
    </Labelled>
  );
}

export const WhereFields = (props: Props): VNode => (
  <>
    {props.view.by.map((field) =>
      props.view.kind === "query" && switchesOf(field) ? (
        <Switches key={field.name} field={field} entered={props.entered} />
      ) : (
        <Value key={field.name} field={field} {...props} />
      ),
    )}
  </>
);

function Ordering({ view, entered, sample }: Props): VNode {
  const { orderBy } = view;
  const order = orderOf(view, entered);
  const bound = (name: string, field: Field): VNode => (
    <input
      name={name}
      type={(isTime(field) ? "datetime-local" : "text") as "text"}
      aria-label={`${field.name} ${name}`}
      placeholder={name}
      autocomplete="off"
      defaultValue={entered.get(name) ?? ""}
    />
  );
  return (
    <>
      {orderBy && (
        <fieldset class={isTime(orderBy) ? "bounds times" : "bounds"}>
          <legend>{orderBy.name}</legend>
          <div>
            {bound("from", orderBy)}
            <span aria-hidden="true">–</span>
            {bound("to", orderBy)}
          </div>
        </fieldset>
      )}
      <input type="hidden" name="order" value={order} />
      <a class={`button ${order}`} href={hrefOf(view, entered, sample, reversed(order))} title="Reverse the order">
        <Icon name="down" />
        {order === "asc" ? "Ascending" : "Descending"}
      </a>
    </>
  );
}

/** Sending it puts its values into the page's address. A switch sends it at once. */
export function Filter(props: Props): VNode {
  const { view, entered } = props;
  const form = useRef<HTMLFormElement>(null);
  // The address can also change by a link or the Back button. The controls' defaults follow it.
  useLayoutEffect(() => form.current?.reset(), [String(entered)]);
  function onSubmit(event: Event & { currentTarget: HTMLFormElement }): void {
    event.preventDefault();
    const entries = Array.from(new FormData(event.currentTarget), ([name, value]) => [name, String(value)]);
    go(withQuery([[view.kind, view.name], ...entries]));
  }
  function onChange({ target, currentTarget }: Event & { currentTarget: HTMLFormElement }): void {
    if (target instanceof Element && target.matches("[type=checkbox]")) currentTarget.requestSubmit();
  }
  return (
    <form ref={form} class="filter" aria-label="Filter" onSubmit={onSubmit} onChange={onChange}>
      <WhereFields {...props} />
      {view.kind === "query" && <Ordering {...props} />}
      <button type="submit">{view.kind === "query" ? "Apply" : "Look up"}</button>
    </form>
  );
}
