import { useState } from "react";
import type { IndexedQuery, StateItem } from "../../../generated/help-desk/client.js";
import { useQuery } from "../../../generated/help-desk/react.js";
import type { TicketState } from "../../../generated/help-desk/types.js";
import { Problem } from "./attempt.js";
import { UrgencyBadges } from "./badges.js";
import { MemberAvatar } from "./member.js";
import { useRoute } from "./route.js";
import { Ago } from "./time.js";

interface Props<Where> {
  title: string;
  query: IndexedQuery<Where, number, StateItem<TicketState>>;
  where: Where;
}

/** A live page of tickets, newest first. */
export function Inbox<Where>({ title, query, where }: Props<Where>) {
  const { section, detail } = useRoute();
  // The cursor of each page that the user has turned to.
  const [cursors, setCursors] = useState<string[]>([]);
  const options = { limit: 8, cursor: cursors.at(-1), keepPrevious: true };
  const { data: page, error, stale } = useQuery(query, where, { order: "desc", ...options });
  const next = page?.cursor;

  return (
    <section className="inbox">
      <header>
        <h1>{title}</h1>
        <a className="button primary" href={`#/${section}/new`}>
          New ticket
        </a>
      </header>
      <Problem error={error} />
      {page?.items.length === 0 && <p className="empty">Nothing here. Well done.</p>}
      <ul aria-label="Tickets">
        {page?.items.map(({ id, data: ticket }) => (
          <li key={id}>
            <a href={`#/${section}/${id}`} aria-current={id === detail}>
              <small>
                #{ticket.number} · {ticket.customer}
              </small>
              <Ago time={ticket.created_at} />
              <strong>{ticket.subject}</strong>
              <span className="badges">
                <UrgencyBadges ticket={ticket} />
                <small>{ticket.comments.at(-1)?.text ?? ticket.description}</small>
              </span>
              {ticket.assignee && <MemberAvatar id={ticket.assignee} />}
            </a>
          </li>
        ))}
      </ul>
      {(next || cursors.length > 0) && (
        <footer>
          <button type="button" disabled={cursors.length === 0} onClick={() => setCursors(cursors.slice(0, -1))}>
            Newer
          </button>
          <small>Page {cursors.length + 1}</small>
          <button type="button" disabled={!next || stale} onClick={() => next && setCursors([...cursors, next])}>
            Older
          </button>
        </footer>
      )}
    </section>
  );
}
