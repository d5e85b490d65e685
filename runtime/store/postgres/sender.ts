import { randomUUID } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import { ApiError } from "../../base/errors.js";
import { unknownOutcome } from "../errors.js";
import { sizeOfCommit } from "../group-commit.js";
import type { Commit } from "../store.js";
import { newForkTag } from "../timeline.js";
import { commitGroup, LOCK_TIMEOUT_MS } from "./commit-function.js";
import type { Row, Statement } from "./connection.js";
import { asUnavailable, lostARace, Refusal, reasonOf } from "./errors.js";
import { Group } from "./group.js";
import type { Schema } from "./schema.js";

/** How long the answer to a sender's last group is kept. */
export const SENDER_LIFETIME_MS = 86_400_000;

/** How long a group that got no answer is sent again, before its outcome is called unknown. */
const SETTLE_MS = 3000;

/** Longer than the wait for a lock, which the server ends with a clean refusal. Large groups get more. */
const ANSWER_MS = LOCK_TIMEOUT_MS + 500;
const SLOWEST_BYTES_PER_MS = 1000;

const NOTHING_ANSWERED = { number: 0, timeline: "", at: 0 };

export interface Outcome {
  /** Where the feed ended before the group. */
  readonly position: number;
  readonly verdicts: boolean[];
  /** The id of the space's timeline after the group. */
  readonly timeline: string;
}

export function outcomeOf([row = []]: Row[]): Outcome {
  const [position, verdicts = "", timeline = ""] = row;
  return { position: Number(position), verdicts: Array.from(verdicts, (verdict) => verdict === "1"), timeline };
}

/** Runs a statement once, as `Pool.run` does. */
export type Run = (statement: Statement, timeoutMs: number) => Promise<Row[]>;

/** Sends one space's groups, one at a time, each until it has a verdict. */
export class Sender {
  readonly #run: Run;
  readonly #schema: Schema;
  readonly #space: string;
  readonly #id = randomUUID();
  #number = 0;
  #answered = NOTHING_ANSWERED;

  constructor(run: Run, schema: Schema, space: string) {
    this.#run = run;
    this.#schema = schema;
    this.#space = space;
  }

  send(commits: readonly Commit[]): Promise<Outcome> {
    const size = commits.reduce((sum, commit) => sum + sizeOfCommit(commit), 0);
    return this.#settle(this.next(commits), ANSWER_MS + size / SLOWEST_BYTES_PER_MS, false);
  }

  /** The statement for the next group, for a caller that runs it in a transaction of its own. */
  next(commits: readonly Commit[]): Statement {
    this.#number++;
    return this.#statement(commits);
  }

  /** The outcome of a group from `next` whose answer was lost. It has no verdicts if the group was rolled back. */
  recall(): Promise<Outcome> {
    return this.#settle(this.#statement([]), ANSWER_MS, true);
  }

  #statement(commits: readonly Commit[]): Statement {
    // An idle sender is forgotten in time, and that is no sign of lost commits.
    const answered = Date.now() - this.#answered.at < SENDER_LIFETIME_MS / 2 ? this.#answered : NOTHING_ANSWERED;
    const header = [this.#space, this.#id, this.#number, answered.number, answered.timeline, newForkTag()];
    return this.#schema.call(commitGroup, [...header, ...new Group(commits).encode()]);
  }

  async #settle(statement: Statement, timeoutMs: number, wasSent: boolean): Promise<Outcome> {
    const deadline = performance.now() + SETTLE_MS;
    let lostAnswer = wasSent ? "the connection was lost" : undefined;
    for (let attempts = 1; ; attempts++) {
      try {
        const outcome = outcomeOf(await this.#run(statement, timeoutMs));
        this.#answered = { number: this.#number, timeline: outcome.timeline, at: Date.now() };
        return outcome;
      } catch (error) {
        const isLate = attempts > 1 && performance.now() > deadline;
        const wroteNothing = error instanceof Refusal || error instanceof ApiError;
        if (!wroteNothing) lostAnswer ??= reasonOf(error);
        if (lostAnswer === undefined) {
          if (isLate || !(error instanceof Refusal && lostARace(error))) throw asUnavailable(error);
        } else if (isLate) throw unknownOutcome(`PostgreSQL did not confirm it (${lostAnswer})`);
        else if (attempts > 1) await setTimeout(25);
      }
    }
  }
}
