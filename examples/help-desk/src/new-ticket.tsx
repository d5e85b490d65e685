import { type SubmitEvent, useState } from "react";
import { Problem, useAttempt } from "./attempt.js";
import { useSession } from "./session.js";

export function NewTicket() {
  const { desk, org } = useSession();
  const { attempt, problem } = useAttempt();
  // The id is chosen once, so a form that is sent twice cannot open two tickets.
  const [id] = useState(() => crypto.randomUUID());

  async function open(event: SubmitEvent<HTMLFormElement>) {
    event.preventDefault();
    const form = new FormData(event.currentTarget);
    const written = desk.ticket.write.was_opened(id, {
      org,
      customer: String(form.get("customer")),
      subject: String(form.get("subject")),
      description: String(form.get("description")),
      priority: form.has("urgent") ? "urgent" : "normal",
    });
    if (await attempt(written)) location.replace(`#/open/${id}`);
  }

  return (
    <form className="fields" onSubmit={open}>
      <h2>New ticket</h2>
      <label>
        Customer <input name="customer" required />
      </label>
      <label>
        Subject <input name="subject" required />
      </label>
      <label>
        Description <textarea name="description" rows={5} required />
      </label>
      <label className="check">
        <input type="checkbox" name="urgent" /> Urgent: reply within 15 minutes
      </label>
      <Problem error={problem} />
      <button type="submit" className="primary">
        Open ticket
      </button>
    </form>
  );
}
