import type { EnvironmentHooks } from "../../control/registry.js";
import { warnIfShort } from "../../control/weak-secrets.js";
import { type ErasureScope, impersonal, isErased, personal } from "../../engine/collections.js";
import { variableFor } from "../../engine/settings.js";
import type { Feature } from "../../http/feature.js";
import type { Services } from "../../http/services.js";
import { timeOfId } from "../../store/store.js";
import { deliveries } from "./delivery.js";
import { dispatcher, LISTENER_NAMES } from "./dispatcher.js";
import { deliveryRoutes } from "./routes.js";

/** A delivery holds no data, but one that is still pending would send the marker of an erased event. */
function eraseDeliveries({ space, erased }: ErasureScope): Promise<void> {
  return deliveries.revise(space, (delivery) =>
    isErased(erased, delivery.key, timeOfId(delivery.stream_id)) ? deliveries.change(delivery, undefined) : [],
  );
}

/** Whoever guesses a listener's secret can forge its deliveries. */
function warnOfShortSecrets({ log }: Services): EnvironmentHooks {
  return {
    async activate(environment, module) {
      for (const [name, { secret }] of module.listeners) {
        if (typeof secret === "string") warnIfShort(log, `The secret of the listener ${name}`, secret);
        else warnIfShort(log, variableFor(secret.env, environment), process.env[variableFor(secret.env, environment)]);
      }
    },
  };
}

/** Webhooks. */
export const listeners = {
  collections: [personal(deliveries.collections, eraseDeliveries), impersonal(LISTENER_NAMES)],
  routes: deliveryRoutes,
  followers: [dispatcher],
  start: warnOfShortSecrets,
} satisfies Feature;
