import type { TicketState } from "../../../generated/help-desk/types.js";
import { duration, useNow } from "./time.js";

const statusNames = { open: "Open", on_hold: "On hold", closed: "Closed" };

export function StatusBadge({ ticket }: { ticket: TicketState }) {
  return <span className={`badge ${ticket.status}`}>{statusNames[ticket.status]}</span>;
}

/** The page only counts down. The server's scheduled event decides that a reply is late. */
export function UrgencyBadges({ ticket }: { ticket: TicketState }) {
  const now = useNow();
  return (
    <>
      {ticket.priority === "urgent" && <span className="badge urgent">Urgent</span>}
      {ticket.sla === "running" && <span className="badge">Reply in {duration(ticket.reply_due_at - now)}</span>}
      {ticket.sla === "breached" && <span className="badge late">SLA missed</span>}
    </>
  );
}
