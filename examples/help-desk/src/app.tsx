import type { ReactNode } from "react";
import type { TicketAssignedWhere } from "../../../generated/help-desk/client.js";
import { type Live, useAggregate, useCount } from "../../../generated/help-desk/react.js";
import icon from "../icon.svg";
import { Inbox } from "./inbox.js";
import { MemberAvatar, MemberName } from "./member.js";
import { NewTicket } from "./new-ticket.js";
import { useRoute } from "./route.js";
import { useSession } from "./session.js";
import { Team } from "./team.js";
import { Ticket } from "./ticket.js";

export function App() {
  const { desk, org, me, signOut } = useSession();
  const { section, detail } = useRoute();
  const { inbox, assigned } = desk.ticket.queries;
  const mine: TicketAssignedWhere = { org, assignee: me, status: ["open", "on_hold"] };
  const organisation = useAggregate(desk.org, org);

  return (
    <div className={detail ? "app has-detail" : "app"}>
      {organisation.stale && (
        <p className="offline" role="status">
          Reconnecting…
        </p>
      )}
      <header className="sidebar">
        <div className="brand">
          <img src={icon} alt="" width="28" height="28" /> {organisation.data?.name}
        </div>
        <nav>
          <NavLink to="open" count={useCount(inbox, { org, status: "open" })}>
            Open
          </NavLink>
          <NavLink to="mine" count={useCount(assigned, mine)}>
            Mine
          </NavLink>
          <NavLink to="on-hold" count={useCount(inbox, { org, status: "on_hold" })}>
            On hold
          </NavLink>
          <NavLink to="closed" count={useCount(inbox, { org, status: "closed" })}>
            Closed
          </NavLink>
          <NavLink to="team">Team</NavLink>
        </nav>
        <div className="account">
          <MemberAvatar id={me} />
          <MemberName id={me} />
          <button type="button" className="quiet" onClick={signOut}>
            Sign out
          </button>
        </div>
      </header>

      {section === "team" ? (
        <Team />
      ) : (
        <main className="panes">
          {section === "open" && <Inbox title="Open" query={inbox} where={{ org, status: "open" }} />}
          {section === "mine" && <Inbox title="Mine" query={assigned} where={mine} />}
          {section === "on-hold" && <Inbox title="On hold" query={inbox} where={{ org, status: "on_hold" }} />}
          {section === "closed" && <Inbox title="Closed" query={inbox} where={{ org, status: "closed" }} />}
          <div className="detail">
            <a className="back" href={`#/${section}`}>
              ← All tickets
            </a>
            {!detail && <p className="empty">Choose a ticket to read it.</p>}
            {detail === "new" ? <NewTicket /> : detail && <Ticket key={detail} id={detail} />}
          </div>
        </main>
      )}
    </div>
  );
}

function NavLink({ to, count, children }: { to: string; count?: Live<number>; children: ReactNode }) {
  const { section } = useRoute();
  return (
    <a href={`#/${to}`} aria-current={section === to && "page"}>
      {children} <span className="count">{count?.data}</span>
    </a>
  );
}
