import type { SubmitEvent } from "react";
import { useQuery } from "../../../generated/help-desk/react.js";
import { Problem, useAttempt } from "./attempt.js";
import { Avatar } from "./avatar.js";
import { useSession } from "./session.js";

export function Team() {
  const { desk, org } = useSession();
  const { data, error } = useQuery(desk.member.queries.team, { org }, { limit: 100 });
  const { attempt, problem } = useAttempt();

  async function add(event: SubmitEvent<HTMLFormElement>) {
    event.preventDefault();
    const form = event.currentTarget;
    const fields = new FormData(form);
    const member = { org, name: String(fields.get("name")), email: String(fields.get("email")) };
    if (await attempt(desk.member.write.was_added(crypto.randomUUID(), member))) form.reset();
  }

  return (
    <main className="team">
      <h1>Team</h1>
      <Problem error={error} />
      <ul className="card" aria-label="Members">
        {data?.items.map(({ id, data: member }) => (
          <li key={id} className="person">
            <Avatar name={member.name} />
            <span>
              <strong>{member.name}</strong>
              <small>{member.email}</small>
            </span>
          </li>
        ))}
      </ul>
      <form className="fields" onSubmit={add}>
        <h2>Add a member</h2>
        <label>
          Name <input name="name" required />
        </label>
        <label>
          E-mail <input name="email" type="email" required />
        </label>
        <Problem error={problem} />
        <button type="submit" className="primary">
          Add
        </button>
      </form>
    </main>
  );
}
