import type { ContainerStep } from "../contract.js";

/** The tar blob of a `runtime_container`. */
export interface Code {
  readonly sha256: string;
  readonly bytes: Buffer;
}

export interface ContainerEngine {
  /** At a deploy: makes sure that the image is there, building it if need be. It refuses with `invalid_spec`. */
  prepare(step: ContainerStep, code: Code | undefined): Promise<void>;
  /** Gives stdout. A node that lacks the image prepares it first. It fails with `container_failed` or `unavailable`. */
  run(step: ContainerStep, code: Code | undefined, input: string): Promise<string>;
  close(): Promise<void>;
}
