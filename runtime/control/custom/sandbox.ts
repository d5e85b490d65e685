/**
 * A worker thread for one environment's WASM, so that an endless loop blocks no other environment. It starts on demand,
 * ends when idle, and is killed and replaced when a call times out.
 */

import { Worker } from "node:worker_threads";
import { ApiError } from "../../base/errors.js";
import type { WasmStep } from "../../contract/module.js";
import { packageFile } from "../../contract/package-files.js";
import type { Fold } from "../../engine/host.js";
import { failure, timedOut } from "./failures.js";
import { type Answer, CALL, CELLS, EVENT, JOB, type Job, LIMIT, type Setup, THREAD_ID, type Work } from "./jobs.js";
import { processorMs } from "./thread-time.js";

const WATCH_MS = 10;
/**
 * On a busy machine, the thread may get no CPU for far longer than a call takes. Up to this much of such time is not
 * counted against the call.
 */
const MAX_STALL_MS = 2000;
const IDLE_MS = 30_000;
const MAX_WAITING = 5000;
const RESOURCE_LIMITS = { maxOldGenerationSizeMb: 512, stackSizeMb: 2 };

interface Pending {
  readonly job: Job;
  /** The step that runs for the job's nth event. */
  stepAt(index: number): WasmStep | undefined;
  resolve(fold: Fold): void;
  reject(error: unknown): void;
}

interface Thread {
  readonly worker: Worker;
  readonly progress: Int32Array;
  /** The call that the thread was last seen running, when that was first seen, and the thread's CPU time then. */
  seen: { readonly call: number; readonly since: number; readonly usedMs: number };
}

export class Sandbox {
  trace: ((call: object) => void) | undefined;
  readonly #module: string;
  readonly #pending = new Map<number, Pending>();
  #thread: Thread | undefined;
  #watching: NodeJS.Timeout | undefined;
  #idling: NodeJS.Timeout | undefined;
  #lastId = 0;

  constructor(module: string) {
    this.#module = module;
  }

  run(work: Work, stepAt: Pending["stepAt"]): Promise<Fold> {
    if (this.#pending.size >= MAX_WAITING)
      return Promise.reject(new ApiError("unavailable", "Too many calls of WASM are waiting."));
    this.#lastId = (this.#lastId + 1) | 0;
    const job = { ...work, id: this.#lastId, isTraced: this.trace !== undefined };
    return new Promise((resolve, reject) => {
      this.#pending.set(job.id, { job, stepAt, resolve, reject });
      this.#send(job);
    });
  }

  #send(job: Job): void {
    this.#thread ??= this.#start();
    this.#thread.worker.postMessage(job);
    // This timer, and not the thread, keeps the process alive while there is work.
    this.#watching ??= setInterval(() => this.#watch(), WATCH_MS);
  }

  #start(): Thread {
    const setup: Setup = { module: this.#module, progress: new Int32Array(new SharedArrayBuffer(4 * CELLS)) };
    const script = packageFile("#wasm-worker");
    const worker = new Worker(script, { workerData: setup, execArgv: [], env: {}, resourceLimits: RESOURCE_LIMITS });
    const thread = { worker, progress: setup.progress, seen: { call: 0, since: 0, usedMs: 0 } };
    worker.on("message", (answer: Answer) => this.#settle(answer));
    worker.on("error", (error: Error & { code?: string }) => {
      if (thread !== this.#thread) return;
      if (error.code === "ERR_WORKER_OUT_OF_MEMORY")
        return this.#replace(thread, (step) =>
          failure(step, "out_of_memory", "ran out of memory", "Keep less in one aggregate."),
        );
      this.#thread = undefined;
      for (const { reject } of this.#pending.values()) reject(error);
      this.#pending.clear();
    });
    worker.unref();
    return thread;
  }

  #settle(answer: Answer): void {
    for (const call of answer.calls) this.trace?.(call);
    this.#pending
      .get(answer.id)
      ?.resolve("json" in answer ? { json: answer.json } : { at: answer.at, error: ApiError.from(answer.error) });
    this.#pending.delete(answer.id);
  }

  #watch(): void {
    const thread = this.#thread;
    const now = performance.now();
    if (!thread || this.#pending.size === 0) {
      this.#rest();
      return;
    }
    const call = Atomics.load(thread.progress, CALL);
    const limit = Atomics.load(thread.progress, LIMIT);
    const usedMs = processorMs(Atomics.load(thread.progress, THREAD_ID));
    if (call !== thread.seen.call || limit === 0) thread.seen = { call, since: now, usedMs };
    const overMs = now - thread.seen.since - limit;
    const hasStalled = usedMs - thread.seen.usedMs < limit && overMs < MAX_STALL_MS;
    if (limit > 0 && overMs >= 0 && !hasStalled) this.#replace(thread, (step) => timedOut(step, limit));
  }

  #rest(): void {
    clearInterval(this.#watching);
    this.#watching = undefined;
    clearTimeout(this.#idling);
    this.#idling = setTimeout(() => this.#pending.size === 0 && this.#end(), IDLE_MS).unref();
  }

  #end(): void {
    void this.#thread?.worker.terminate();
    this.#thread = undefined;
  }

  /** Fails the job that the thread is running, and moves the waiting jobs to a new thread. */
  #replace({ progress }: Thread, errorOf: (step: WasmStep) => ApiError): void {
    const id = Atomics.load(progress, JOB);
    const at = Atomics.load(progress, EVENT);
    this.#end();
    const stuck = this.#pending.get(id) ?? this.#pending.values().next().value;
    const step = stuck?.stepAt(at);
    if (step) stuck?.resolve({ at, error: errorOf(step) });
    else stuck?.reject(new Error("The thread of WASM handlers ran out of memory"));
    this.#pending.delete(stuck?.job.id ?? id);
    for (const { job } of this.#pending.values()) this.#send(job);
  }
}
