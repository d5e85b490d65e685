/** A scheduled event, as it is stored. */
import { v7 as uuid } from "uuid";
import type { Transaction } from "../engine/transaction.js";
import type { ImpliedBy, PlannedSchedule } from "../implications/cascade.js";
import { Ledger, textKey, timeKey } from "../store/ledger.js";

export const SCHEDULE_STATUSES = ["pending", "fired", "canceled", "dead_letter"] as const;

export interface Schedule {
  readonly scheduled_id: string;
  readonly status: (typeof SCHEDULE_STATUSES)[number];
  readonly aggregate_type: string;
  readonly id: string;
  readonly event_type: string;
  readonly data: unknown;
  readonly implied_by: ImpliedBy;
  /** `after` is the stream id that an event must follow to cancel. */
  readonly cancel_on: readonly { readonly key: string; readonly event_type: string; readonly after: string }[];
  readonly created_at: string;
  readonly fire_at: string;
  /** In milliseconds: while it is pending, when to try next, and afterwards when it ended. */
  readonly time: number;
  readonly attempts: number;
  readonly last_error?: string;
  /** An erasure has taken its data. */
  readonly erased?: true;
}

export const cancelPrefix = (key: string, eventType: string): string => `${textKey(key)}/${textKey(eventType)}`;

/** A dead letter can still be canceled, so that a retry does not fire what should never have. */
export const isOpen = ({ status }: Schedule): boolean => status === "pending" || status === "dead_letter";

export const schedules = new Ledger<Schedule, "status" | "canceller">({
  collection: "schedules",
  idOf: (schedule) => schedule.scheduled_id,
  indexes: {
    status: ({ status, time }) => [`${status}/${timeKey(time)}`],
    canceller: (schedule) =>
      isOpen(schedule) ? schedule.cancel_on.map(({ key, event_type }) => cancelPrefix(key, event_type)) : [],
  },
});

export function scheduleOf(
  { emit, impliedBy, delayMs, cancelOn }: PlannedSchedule,
  sourceId: string,
  transaction: Transaction,
): Schedule {
  const time = transaction.now + delayMs;
  return {
    scheduled_id: uuid(),
    status: "pending",
    ...emit,
    implied_by: impliedBy,
    cancel_on: cancelOn.map(({ aggregate_type, id, event_type }) => {
      const { stream: key, expect } = transaction.open(aggregate_type, id);
      return { key, event_type, after: key === impliedBy.key ? sourceId : expect.id };
    }),
    created_at: new Date(transaction.now).toISOString(),
    fire_at: new Date(time).toISOString(),
    time,
    attempts: 0,
  };
}
