/** Which events lead to which. */
import type { Spec } from "../ir.js";
import type { Address, EventReference, Reference } from "./ir.js";

export interface Edge {
  /** Events are `order:was_placed`. Sagas and listeners are `saga/name` and `listener/name`. */
  readonly from: string;
  readonly to: string;
  readonly kind: "implies" | "schedules" | "cancels" | "starts" | "emits" | "answers" | "notifies";
  readonly label: string;
  /** The name in the spec that makes the edge. */
  readonly via: Reference;
}

export const nodeOf = ({ aggregate, event }: EventReference): string => `${aggregate.text}:${event.text}`;

function describeDelay(ms: number): string {
  const [unit, size] = Object.entries({ d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000 }).find(
    ([, each]) => ms % each === 0,
  ) ?? ["ms", 1];
  return `${ms / size}${unit}`;
}

export function edgesOf({ aggregates, sagas, listeners }: Spec): Edge[] {
  const edges: Edge[] = [];
  const add = (from: string, to: string, kind: Edge["kind"], label: string, via: Reference): number =>
    edges.push({ from, to, kind, label, via });

  for (const { name: type, events } of aggregates) {
    for (const { name, implications } of events) {
      for (const { emit, schedule, condition, each } of implications) {
        const notes = [
          (condition ?? each?.condition) && "if",
          each && "each",
          schedule && `after ${describeDelay(schedule.delayMs)}`,
        ];
        add(
          `${type}:${name}`,
          nodeOf(emit),
          schedule ? "schedules" : "implies",
          notes.filter(Boolean).join(", "),
          emit.event,
        );
        for (const cancel of schedule?.cancelOn ?? [])
          add(nodeOf(cancel), nodeOf(emit), "cancels", "cancels", cancel.event);
      }
    }
  }
  for (const { name, trigger, steps, onComplete, onFailed } of sagas) {
    const saga = `saga/${name}`;
    const emits = (emit: Address | undefined, label: string): unknown =>
      emit && add(saga, nodeOf(emit), "emits", label, emit.event);
    add(nodeOf(trigger), saga, "starts", "", trigger.event);
    for (const { name: step, emit, compensate, await: wait } of steps) {
      emits(emit, step);
      for (const event of wait ? [...wait.events, ...wait.failOn] : [])
        add(`${wait?.aggregate.text}:${event.text}`, saga, "answers", step, event);
      emits(compensate, `undo ${step}`);
    }
    emits(onComplete, "completed");
    emits(onFailed, "failed");
  }
  for (const { name, on } of listeners) {
    for (const { aggregate, events } of on) {
      const all = aggregates
        .find((each) => each.name === aggregate.text)
        ?.events.map((event) => ({ ...aggregate, text: event.name }));
      for (const event of events ?? all ?? [])
        add(`${aggregate.text}:${event.text}`, `listener/${name}`, "notifies", "", event);
    }
  }
  return edges;
}

/** Each cycle of implications that a walk of the graph runs into, as its edges. A schedule breaks a cycle. */
export function cyclesOf(edges: readonly Edge[]): Edge[][] {
  const outgoing = new Map<string, Edge[]>();
  for (const edge of edges)
    if (edge.kind === "implies") outgoing.set(edge.from, [...(outgoing.get(edge.from) ?? []), edge]);
  const cycles: Edge[][] = [];
  const path: Edge[] = [];
  // Without recursion, as a chain may be as long as the spec. An edge is taken once, and so is used up.
  for (const start of outgoing.keys()) {
    for (let at: string | undefined = start; at !== undefined; ) {
      const edge: Edge | undefined = outgoing.get(at)?.shift();
      if (!edge) {
        at = path.pop()?.from;
        continue;
      }
      const entry = [...path, edge].findIndex(({ from }) => from === edge.to);
      if (entry >= 0) cycles.push([...path.slice(entry), edge]);
      else {
        path.push(edge);
        at = edge.to;
      }
    }
  }
  return cycles;
}
