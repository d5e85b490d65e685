/** The answers of the Access page, each with the rule that gave it. */
import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import type { ItemOf } from "../../../admin-api.js";
import { atPointer } from "../schema-form/schema.js";

export type Verdict = ItemOf<"POST /access/explain">;

const REASONS: Readonly<Record<Verdict["verdict"], string>> = {
  true: "The rule is true.",
  false: "The rule is false.",
  unknown: "The rule compares a value that is missing or null.",
  no_rule: "There is no rule, which means no.",
  no_token: "A write needs a token.",
};

function titleOf({ action, event_type, subject }: Verdict): string {
  if (action === "write") return `Write ${event_type}`;
  if (action === "query") return `Query ${subject}`;
  return action === "read" ? "Read" : "Read the history";
}

interface Props {
  readonly verdicts: readonly Verdict[];
  /** What the rules' pointers point into. */
  readonly spec: object;
  /** Given if writes were checked without data. It lets the user enter some for one event. */
  readonly addData: ((eventType: string) => void) | undefined;
}

/** Actions that one rule has decided in the same way are shown together. */
export function Verdicts({ verdicts, spec, addData }: Props): VNode {
  const list = useRef<HTMLUListElement>(null);
  // In a narrow window the verdicts are below the form.
  useEffect(() => {
    list.current?.firstElementChild?.scrollIntoView({ block: "nearest" });
  }, [verdicts]);
  const groups = new Map<string, [Verdict, ...Verdict[]]>();
  for (const each of verdicts) {
    const key = `${each.verdict} ${each.rule}`;
    groups.set(key, [...(groups.get(key) ?? []), each]);
  }
  function groupOf([key, group]: [string, [Verdict, ...Verdict[]]]): VNode {
    const [{ allowed, verdict, rule, event_type }] = group;
    const source = rule === undefined ? undefined : JSON.stringify(atPointer(spec, `#${encodeURI(rule)}`));
    const needsData = verdict === "unknown" && source?.includes("$.data");
    return (
      <li key={key}>
        <span class={allowed ? "badge good" : "badge bad"}>{allowed ? "Allowed" : "Refused"}</span>
        <div>
          {group.map((each) => (
            <strong key={titleOf(each)}>{titleOf(each)}</strong>
          ))}
          <p class="muted">
            {needsData && addData ? "The rule reads the event's data, and none was given." : REASONS[verdict]}
          </p>
          {rule !== undefined && (
            <figure>
              <figcaption>{rule}</figcaption>
              <code>{source}</code>
            </figure>
          )}
          {needsData && addData && event_type && (
            <button type="button" onClick={() => addData(event_type)}>
              Try it with data
            </button>
          )}
        </div>
      </li>
    );
  }
  return (
    <ul ref={list} class="verdicts">
      {Array.from(groups, groupOf)}
    </ul>
  );
}
