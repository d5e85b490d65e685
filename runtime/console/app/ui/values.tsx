/** Small values, as every page shows them. */
import type { VNode } from "preact";
import { aggregatePath, type Spot } from "../events.js";
import { shortId, words } from "../format.js";
import { useSite } from "../site.js";

const TONES = {
  good: ["active", "compatible", "complete", "completed", "copied", "delivered", "fired", "ready"],
  busy: ["building", "executing", "pending", "queued", "running", "waiting"],
  warn: ["compensated", "forced", "incomplete", "warning"],
  bad: ["breaking", "dead_letter", "dead_lettered", "error", "failed"],
};

export const toneOf = (status: string): string =>
  Object.entries(TONES).find(([, statuses]) => statuses.includes(status))?.[0] ?? "plain";

export const Status = ({ of }: { of: string }): VNode => <span class={`badge ${toneOf(of)}`}>{words(of)}</span>;

const RELATIVE = new Intl.RelativeTimeFormat("en");
const UNITS = [
  ["day", 86_400],
  ["hour", 3600],
  ["minute", 60],
] as const;

function relative(date: Date): string {
  const seconds = (date.getTime() - Date.now()) / 1000;
  if (Math.abs(seconds) > 30 * 86_400) return date.toLocaleDateString(undefined, { dateStyle: "medium" });
  const [unit, size] = UNITS.find(([, size]) => Math.abs(seconds) >= size) ?? ["second", 1];
  return Math.abs(seconds) < 5 ? "just now" : RELATIVE.format(Math.round(seconds / size), unit);
}

/** A number is Unix seconds. */
export function Time({ at, exact }: { at: string | number | null | undefined; exact?: boolean }): VNode {
  const date = new Date(typeof at === "number" ? at * 1000 : (at ?? Number.NaN));
  if (Number.isNaN(date.getTime())) return <span class="muted">–</span>;
  const whole = date.toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });
  return (
    <time dateTime={date.toISOString()} title={exact ? date.toISOString() : whole}>
      {exact ? whole : relative(date)}
    </time>
  );
}

export const AggregateLink = ({ to, spot }: { to: string; spot?: Spot }): VNode => (
  <a class="mono" href={useSite().href(aggregatePath(to, spot))} title={to}>
    {shortId(to)}
  </a>
);

export const EventLink = ({ type, to, spot }: { type: string; to: string; spot?: Spot }): VNode => (
  <span class="two-lines">
    <span class="name">{type}</span>
    <AggregateLink to={to} spot={spot} />
  </span>
);
