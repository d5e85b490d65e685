/** What the rest of the runtime knows of containers. The remainder of this folder is loaded when a spec has one. */

import { ApiError } from "../../base/errors.js";
import { type Logger, loggable } from "../../base/log.js";
import type { ContainerRuntime, ContainerStep } from "../../contract/module.js";
import { linkOf, linksIn } from "../custom/links.js";
import type { EnvironmentHooks } from "../registry.js";

export interface ContainerOptions {
  /** `podman` or `docker`, or the path of either. */
  readonly engine: string;
  /** Flags that go before the engine's subcommand, such as `--root` or `--context`. */
  readonly flags?: readonly string[] | undefined;
  /** Flags for every container, added after j17's own. */
  readonly runFlags?: readonly string[] | undefined;
  /** Flags added after `runFlags`, for the container that installs a `runtime_container`'s dependencies. */
  readonly buildFlags?: readonly string[] | undefined;
  /** Images to use instead of the official ones. */
  readonly baseImages?: Partial<Record<ContainerRuntime, string>> | undefined;
  /** Whether an image that the engine lacks is pulled. The default is `missing`. */
  readonly pull?: "missing" | "never" | undefined;
  /** For one call. The default is 256. */
  readonly memoryMb?: number | undefined;
  /** How many calls run at once. The default is the number of processors. */
  readonly concurrency?: number | undefined;
}

/** The tar blob of a `runtime_container`. */
export interface Code {
  readonly sha256: string;
  readonly base64: string;
}

export interface ContainerEngine {
  /** At a deploy: makes sure that the image is there, building it if need be. It refuses with `invalid_spec`. */
  prepare(step: ContainerStep, code: Code | undefined): Promise<void>;
  /** Gives stdout. A node that lacks the image prepares it first. It fails with `container_failed` or `unavailable`. */
  run(step: ContainerStep, code: Code | undefined, input: string): Promise<string>;
  /** Removes the containers that are running. Their calls fail with `unavailable`. */
  close(): Promise<void>;
}

export const shuttingDown = (): ApiError => new ApiError("unavailable", "The server is shutting down.");

/** A node that did not make the deploy gets its images in the background, so that no write has to start a build. */
export function imageHooks(containers: ContainerEngine, log: Logger): EnvironmentHooks {
  return {
    async activate({ instanceId, name }, { custom }, text) {
      const steps = custom?.steps.filter((step) => step.kind !== "wasm") ?? [];
      const links = steps.length > 0 ? linksIn(text) : [];
      for (const step of steps) {
        const code = linkOf(step, links);
        if ("blob" in step && !code) continue;
        containers.prepare(step, code).catch((error) => {
          const reason = error instanceof ApiError ? error.message : loggable(error).message;
          log.warn({ instance_id: instanceId, environment: name, reason }, "A container's image is not ready");
        });
      }
    },
  };
}
