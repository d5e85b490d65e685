import type { ReactNode } from "react";
import { useEvents } from "../../../generated/help-desk/react.js";
import type { TicketEvent } from "../../../generated/help-desk/types.js";
import { Problem } from "./attempt.js";
import { MemberName } from "./member.js";
import { useSession } from "./session.js";
import { Ago } from "./time.js";

/** A ticket's history needs no table of its own: it is the ticket's events. */
export function History({ id }: { id: string }) {
  const { data: events, error } = useEvents(useSession().desk.ticket, id);
  return (
    <section className="history">
      <h3>History</h3>
      <Problem error={error} />
      <ol aria-label="History">
        {events?.map((event) => (
          <li key={event.stream_id}>
            <span>{describe(event)}</span> <Ago time={event.metadata.timestamp} />
          </li>
        ))}
      </ol>
    </section>
  );
}

/** An event that is added to the spec does not compile here until it has a case. */
function describe(event: TicketEvent): Exclude<ReactNode, undefined> {
  const who = <MemberName id={event.metadata.actor.id} />;
  switch (event.type) {
    case "was_opened":
      return <>{who} opened the ticket</>;
    case "was_numbered":
      return `It became #${event.data.number}`;
    case "was_assigned":
      if (event.data.member === event.metadata.actor.id) return <>{who} took it</>;
      return (
        <>
          {who} assigned it to <MemberName id={event.data.member} />
        </>
      );
    case "was_unassigned":
      return <>{who} unassigned it</>;
    case "had_comment_added":
      return <>{who} replied</>;
    case "was_put_on_hold":
      return <>{who} put it on hold</>;
    case "was_closed":
      return <>{who} closed it</>;
    case "was_reopened":
      return <>{who} reopened it</>;
    case "breached_sla":
      return "The time for a first reply ran out";
  }
}
