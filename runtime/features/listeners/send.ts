import { createHmac } from "node:crypto";
import { type Egress, post } from "../../base/egress.js";
import { messageOf } from "../../base/errors.js";
import type { Environment } from "../../engine/environment.js";
import { settingOf } from "../../engine/settings.js";
import { upcastStored } from "../../engine/upcast.js";
import { eventJson } from "../../engine/wire.js";
import type { Delivery } from "./delivery.js";

/** One try, with the URL and the secret as they are now. Gives the reason if it fails. */
export async function send(
  environment: Environment,
  delivery: Delivery,
  egress: Egress,
  signal: AbortSignal,
): Promise<string | undefined> {
  const { delivery_id, listener: name, key, stream_id } = delivery;
  const [event] = (await environment.space.read(key, stream_id, 1)).items;
  const listener = environment.module.listeners.get(name);
  if (!listener) return "the spec no longer has this listener";
  if (event?.id !== stream_id) return "the event is no longer stored";
  try {
    const body = `{"delivery_id":"${delivery_id}","listener":${JSON.stringify(name)},"event":${eventJson(upcastStored(environment.module, key, event))}}`;
    const signature = createHmac("sha256", settingOf(listener.secret, environment)).update(body).digest("hex");
    const headers = { "content-type": "application/json", "user-agent": "j17", "x-j17-signature": signature };
    await post(settingOf(listener.url, environment), headers, body, egress, signal);
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}
