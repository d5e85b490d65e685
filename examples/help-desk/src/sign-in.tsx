import { type ReactNode, useMemo, useState } from "react";
import icon from "../icon.svg";
import { people } from "../people.js";
import { Avatar } from "./avatar.js";
import { clientFor, SessionContext } from "./session.js";

/** Stands in for a real sign-in page. Each tab remembers its own user, so that two can be tried side by side. */
export function SignIn({ children }: { children: ReactNode }) {
  const [id, setId] = useState(() => sessionStorage.getItem("member"));
  const session = useMemo(() => {
    const person = people.find((each) => each.id === id);
    if (!person) return undefined;
    function signOut() {
      sessionStorage.removeItem("member");
      location.hash = "";
      setId(null);
    }
    return { desk: clientFor(person.id, person.org.id), me: person.id, org: person.org.id, signOut };
  }, [id]);

  function signIn(member: string) {
    sessionStorage.setItem("member", member);
    setId(member);
  }

  if (session) return <SessionContext value={session}>{children}</SessionContext>;
  return (
    <main className="sign-in">
      <img src={icon} alt="" width="48" height="48" />
      <h1>Sign in to the help desk</h1>
      <p>Open a second tab as someone else, and watch the two keep in step.</p>
      <div className="card">
        {people.map(({ id, name, org }) => (
          <button type="button" className="person" key={id} onClick={() => signIn(id)}>
            <Avatar name={name} />
            <span>
              <strong>{name}</strong>
              <small>{org.name}</small>
            </span>
          </button>
        ))}
      </div>
    </main>
  );
}
