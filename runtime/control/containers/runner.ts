/** A call of a container: a new one each time, with JSON on stdin and stdout. */
import { isUtf8 } from "node:buffer";
import { availableParallelism } from "node:os";
import { LRUCache } from "lru-cache";
import pLimit, { type LimitFunction } from "p-limit";
import { ApiError } from "../../base/errors.js";
import type { ContainerStep } from "../../contract/module.js";
import { failure, timedOut } from "../custom/failures.js";
import { Client, MAX_OUTPUT_BYTES } from "./client.js";
import { Confinement, DEFAULT_MEMORY_MB, type Outcome } from "./confinement.js";
import type { Code, ContainerEngine, ContainerOptions } from "./engine.js";
import { Images } from "./images.js";
import { APP, RECIPES } from "./recipes.js";

const MAX_WAITING = 1000;

/** The exit codes of both engines for a failure of their own, and for a program that got SIGKILL. */
const ENGINE_FAULT = 125;
const KILLED = 137;

const keyOf = (step: ContainerStep, code: Code | undefined): string =>
  JSON.stringify("image" in step ? [step.image] : [step.runtime, step.entrypoint, code?.sha256]);

export class Runner implements ContainerEngine {
  readonly #confinement: Confinement;
  readonly #images: Images;
  readonly #memoryMb: number;
  readonly #queue: LimitFunction;
  /**
   * Image names are resolved to ids at a deploy, and calls use the ids. So moving a tag has no effect until the next
   * deploy.
   */
  readonly #ids = new LRUCache<string, string>({ max: 10_000 });
  readonly #preparing = new Map<string, Promise<string>>();

  constructor(options: ContainerOptions) {
    const client = new Client(options);
    this.#confinement = new Confinement(client, options);
    this.#images = new Images(client, this.#confinement, options);
    this.#memoryMb = options.memoryMb ?? DEFAULT_MEMORY_MB;
    this.#queue = pLimit(options.concurrency ?? availableParallelism());
  }

  async prepare(step: ContainerStep, code: Code | undefined): Promise<void> {
    await this.#lookUp(step, code);
  }

  async run(step: ContainerStep, code: Code | undefined, input: string): Promise<string> {
    const known = this.#ids.get(keyOf(step, code));
    let outcome = known === undefined ? undefined : await this.#call(step, known, input);
    // The operator may have pruned the image.
    if (known && outcome?.status === ENGINE_FAULT && !(await this.#images.has(known))) outcome = undefined;
    outcome ??= await this.#call(step, await this.#lookUp(step, code).catch(asUnavailable), input);
    return this.#outputOf(step, outcome);
  }

  async close(): Promise<void> {
    await this.#confinement.close();
    await Promise.allSettled(this.#preparing.values());
  }

  #lookUp(step: ContainerStep, code: Code | undefined): Promise<string> {
    const key = keyOf(step, code);
    const find = async (): Promise<string> => {
      const id = await this.#images.idFor(step, code);
      this.#ids.set(key, id);
      return id;
    };
    const preparing = this.#preparing.get(key) ?? find().finally(() => this.#preparing.delete(key));
    this.#preparing.set(key, preparing);
    return preparing;
  }

  #call(step: ContainerStep, image: string, input: string): Promise<Outcome> {
    if (this.#queue.pendingCount >= MAX_WAITING)
      throw new ApiError("unavailable", "Too many calls of containers are waiting.");
    const command =
      "image" in step ? undefined : ([...RECIPES[step.runtime].command, `${APP}/${step.entrypoint}`] as const);
    return this.#queue(() => this.#confinement.run({ image, command, input: `${input}\n`, timeoutMs: step.timeoutMs }));
  }

  #outputOf(step: ContainerStep, { stopped, status, stdout, stderr }: Outcome): string {
    const invalid = (what: string): ApiError =>
      failure(step, "invalid_output", what, "Write one JSON value to stdout, and anything else to stderr.");
    if (stopped === "timeout") throw timedOut(step, step.timeoutMs);
    if (stopped === "output") throw invalid(`wrote more than ${MAX_OUTPUT_BYTES / 1024 / 1024} MiB`);
    const more = { exit_code: status, detail: stderr };
    if (status === KILLED)
      throw failure(step, "out_of_memory", "ran out of memory", `A call may use ${this.#memoryMb} MiB.`, more);
    if (status !== 0) {
      const hint = 'The end of its stderr is in "detail". To refuse an event, write {"error": …} and exit with 0.';
      throw failure(step, "exit", status === null ? "was ended by a signal" : `exited with ${status}`, hint, more);
    }
    if (!isUtf8(stdout)) throw invalid("wrote bytes that are not UTF-8");
    return stdout.toString();
  }
}

/** The spec passed its deploy, so this node is at fault. Reporting `unavailable` makes schedules and sagas retry. */
function asUnavailable(error: unknown): never {
  throw error instanceof ApiError ? new ApiError("unavailable", error.message, error.extras) : error;
}
