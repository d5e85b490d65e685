import { type SubmitEvent, useState } from "react";
import { useAggregate, useQuery } from "../../../generated/help-desk/react.js";
import type { TicketState } from "../../../generated/help-desk/types.js";
import { Problem, useAttempt } from "./attempt.js";
import { Avatar } from "./avatar.js";
import { StatusBadge, UrgencyBadges } from "./badges.js";
import { History } from "./history.js";
import { MemberAvatar, MemberName } from "./member.js";
import { useSession } from "./session.js";
import { Ago } from "./time.js";

interface Props {
  id: string;
  ticket: TicketState;
}

/** Each write below shows here at once, through the spec's own handlers, and is taken back if the server refuses it. */
export function Ticket({ id }: { id: string }) {
  const { desk } = useSession();
  const { data: ticket, error, loading } = useAggregate(desk.ticket, id);
  if (loading) return null;
  if (error) return <Problem error={error} />;
  // Another organisation's ticket reads as one that does not exist.
  if (!ticket) return <p className="empty">There is no such ticket.</p>;

  return (
    <article className="ticket">
      <header>
        <div className="badges">
          <span className="number">#{ticket.number}</span>
          <StatusBadge ticket={ticket} />
          <UrgencyBadges ticket={ticket} />
        </div>
        <h2>{ticket.subject}</h2>
        <Actions id={id} ticket={ticket} />
      </header>
      <ol className="messages" aria-label="Conversation">
        <li>
          <Avatar name={ticket.customer} />
          <strong>{ticket.customer}</strong>
          <Ago time={ticket.created_at} />
          <p>{ticket.description}</p>
        </li>
        {ticket.comments.map((comment) => (
          <li key={comment.id} className="reply">
            <MemberAvatar id={comment.author} />
            <MemberName id={comment.author} />
            <Ago time={comment.at} />
            <p>{comment.text}</p>
          </li>
        ))}
      </ol>
      <ReplyForm id={id} ticket={ticket} />
      <History id={id} />
    </article>
  );
}

function Actions({ id, ticket }: Props) {
  const { desk, org } = useSession();
  const { attempt, problem } = useAttempt();
  const team = useQuery(desk.member.queries.team, { org }, { limit: 100 });
  const { write } = desk.ticket;
  const assign = (member: string) =>
    attempt(member ? write.was_assigned(id, { member }) : write.was_unassigned(id, {}));

  return (
    <div className="actions">
      <select aria-label="Assignee" value={ticket.assignee ?? ""} onChange={(event) => assign(event.target.value)}>
        <option value="">Unassigned</option>
        {team.data?.items.map((member) => (
          <option key={member.id} value={member.id}>
            {member.data.name}
          </option>
        ))}
      </select>
      {ticket.status === "open" ? (
        <button type="button" onClick={() => attempt(write.was_put_on_hold(id, {}))}>
          Put on hold
        </button>
      ) : (
        <button type="button" onClick={() => attempt(write.was_reopened(id, {}))}>
          Reopen
        </button>
      )}
      {ticket.status !== "closed" && (
        <button type="button" onClick={() => attempt(write.was_closed(id, {}))}>
          Close
        </button>
      )}
      <Problem error={problem} />
    </div>
  );
}

function ReplyForm({ id, ticket }: Props) {
  const { desk } = useSession();
  const { attempt, problem } = useAttempt();
  const [text, setText] = useState("");

  async function send(event: SubmitEvent) {
    event.preventDefault();
    setText("");
    const isSent = await attempt(desk.ticket.write.had_comment_added(id, { id: crypto.randomUUID(), text }));
    if (!isSent) setText((typedSince) => text + typedSince);
  }

  // A draft stays on the page if a colleague closes the ticket meanwhile.
  if (ticket.status === "closed" && !text) return null;
  return (
    <form className="reply-form" onSubmit={send}>
      <textarea
        aria-label="Reply"
        placeholder={`Reply to ${ticket.customer}`}
        rows={3}
        value={text}
        onChange={(event) => setText(event.target.value)}
      />
      <Problem error={problem} />
      <button type="submit" className="primary" disabled={!text.trim()}>
        Send
      </button>
    </form>
  );
}
