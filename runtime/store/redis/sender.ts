import { randomUUID } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import type { Redis } from "ioredis";
import { ApiError } from "../../base/errors.js";
import { unknownOutcome } from "../errors.js";
import { BEFORE_WRITING, commitGroup, SENDER_LIFETIME_MS } from "./commit-script.js";
import { encodeGroup } from "./encoding.js";
import { isReply, unavailable } from "./errors.js";
import type { SpaceKeys } from "./keys.js";
import type { Link } from "./link.js";
import type { StagedCommit } from "./staging.js";

/** How long a group that got no answer is sent again, before its outcome is called unknown. */
const SETTLE_MS = 3000;
const REPLICA_WAIT_MS = 1000;

const NOTHING_ANSWERED = { sequence: 0, timeline: "", at: 0 };

/** An error from inside the script, after its checks, may have left a part written. */
const wroteNothing = ({ message }: Error): boolean => message.startsWith(BEFORE_WRITING) || !/\bscript: /.test(message);

export interface Outcome {
  /** Where the feed ended before the group. */
  readonly position: number;
  readonly verdicts: boolean[];
  /** The id of the space's timeline after the group. */
  readonly timeline: string;
}

function outcomeOf(answer: string, timeline: string): Outcome {
  const [position, verdicts = ""] = answer.split(" ");
  return { position: Number(position), verdicts: Array.from(verdicts, (verdict) => verdict === "1"), timeline };
}

/** Sends one space's groups, one at a time, each until it has a verdict. */
export class Sender {
  readonly #link: Link;
  readonly #keys: SpaceKeys;
  readonly #replicas: number;
  readonly id = randomUUID();
  #sequence = 0;
  #answered = NOTHING_ANSWERED;

  constructor(link: Link, keys: SpaceKeys, replicas: number) {
    this.#link = link;
    this.#keys = keys;
    this.#replicas = replicas;
  }

  async send(commits: readonly StagedCommit[]): Promise<Outcome> {
    const link = this.#link;
    const sequence = ++this.#sequence;
    // Redis forgets an idle sender in time, and that is no sign of lost commits.
    const answered = Date.now() - this.#answered.at < SENDER_LIFETIME_MS / 2 ? this.#answered : NOTHING_ANSWERED;
    const { keys, args } = encodeGroup(commits, this.#keys, { sender: this.id, sequence, answered });
    const deadline = performance.now() + SETTLE_MS;
    let mayHaveRun = false;
    for (;;) {
      const redis = link.primaryOf(this.#keys.feed);
      let refusal: Error | undefined;
      try {
        if (redis) {
          const socket = redis.stream;
          const [answer, timeline] = await commitGroup<[string, string]>(redis, keys, args);
          this.#answered = { sequence, timeline, at: Date.now() };
          mayHaveRun = true;
          link.noteSuccess();
          if (await this.#isReplicated(redis, socket)) return outcomeOf(answer, timeline);
        }
      } catch (error) {
        if (error instanceof ApiError) throw error;
        if (!isReply(error)) mayHaveRun = true;
        else if (wroteNothing(error)) refusal = error;
        else throw unknownOutcome(error.message);
      }

      const reason = refusal?.message ?? link.lastError;
      const isLate = performance.now() > deadline;
      const mayRetry = !isLate && (await link.mayRetry(refusal));
      if (!mayHaveRun && !mayRetry) throw unavailable(reason);
      if (isLate) throw unknownOutcome(`Redis did not answer (${reason})`);
      if (!mayRetry) await setTimeout(25);
    }
  }

  /** WAIT counts the writes of its own connection, so its answer is worth nothing if that has been replaced. */
  async #isReplicated(redis: Redis, socket: Redis["stream"]): Promise<boolean> {
    if (this.#replicas === 0) return true;
    const count = await redis.wait(this.#replicas, REPLICA_WAIT_MS);
    if (count < this.#replicas)
      throw unknownOutcome(`${count} of the ${this.#replicas} replicas that are waited for have it`);
    return redis.stream === socket;
  }
}
