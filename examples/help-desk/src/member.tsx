import { useAggregate } from "../../../generated/help-desk/react.js";
import { Avatar } from "./avatar.js";
import { useSession } from "./session.js";

// However often a member appears on the page, these share one subscription.

export function MemberName({ id }: { id: string }) {
  const { data } = useAggregate(useSession().desk.member, id);
  return <strong>{data === null ? "A former member" : data?.name}</strong>;
}

export function MemberAvatar({ id }: { id: string }) {
  const { data } = useAggregate(useSession().desk.member, id);
  return <Avatar name={data?.name ?? ""} />;
}
