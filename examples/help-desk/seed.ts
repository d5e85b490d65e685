/** Writes the sample data with a write key, which no rule restricts. So this must never run in a page. */
import { createClient, type WriteOptions } from "../../generated/help-desk/client.js";
import { fernway, people, saltmarsh } from "./people.js";
import { sampleTickets } from "./sample-tickets.js";

export async function seed(url: string, apiKey: string): Promise<void> {
  const desk = createClient({ url, apiKey, actor: { type: "user", id: crypto.randomUUID() } });
  if (await desk.org.get(fernway.id)) return;

  for (const { id, name } of [fernway, saltmarsh]) await desk.org.write.was_founded(id, { name });
  for (const { id, name, email, org } of people) await desk.member.write.was_added(id, { org: org.id, name, email });

  const { write } = desk.ticket;
  for (const { by, urgent, reply, outcome, ...text } of sampleTickets) {
    const id = crypto.randomUUID();
    const options: WriteOptions = { actor: { type: "user", id: by.id } };
    await write.was_opened(id, { ...text, org: by.org.id, priority: urgent ? "urgent" : "normal" }, options);
    if (!reply) continue;
    await write.was_assigned(id, { member: by.id }, options);
    await write.had_comment_added(id, { id: crypto.randomUUID(), text: reply }, options);
    if (outcome) await write[outcome](id, {}, options);
  }
}
