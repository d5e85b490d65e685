/** Operations for test suites. */
import { messageOf } from "../errors.js";
import type { Services } from "../services.js";
import type { Operation } from "./operations.js";

export function testingOperations({ registry, followers, store, log }: Services): Operation[] {
  return [
    {
      method: "POST",
      path: "/reset",
      only: ["test"],
      async handle({ environment }) {
        await registry.amend(environment, ({ generation }) => ({ generation: generation + 1, clock_offset_ms: 0 }));
        await registry.spread();
        // No node uses the old space any more, so no one need wait for it to go.
        followers
          .stop(environment)
          .then(() => store.drop(environment.space.name))
          .catch((error) =>
            log.warn(
              { space: environment.space.name },
              `The data from before a reset was not deleted: ${messageOf(error)}`,
            ),
          );
        return {};
      },
    },
    {
      method: "POST",
      path: "/settle",
      handle: async ({ environment }) => ({ cursor: String(await followers.settle(environment)) }),
    },
  ];
}
