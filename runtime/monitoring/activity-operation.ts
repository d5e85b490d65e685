import type { Operation } from "../admin/operations.js";
import type { Services } from "../services.js";

export function activityOperation({ activity }: Services): Operation {
  return {
    method: "GET",
    path: "/activity",
    handle: ({ environment }) =>
      activity.lastHour({ instance_id: environment.instanceId, environment: environment.name }),
  };
}
