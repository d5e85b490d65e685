import { useState } from "react";
import { type ErrorCode, J17Error } from "../../../generated/help-desk/client.js";

/** `attempt` waits for a write and says whether it was stored. `problem` is why the last one was not. */
export function useAttempt() {
  const [problem, setProblem] = useState<J17Error>();
  async function attempt(write: Promise<unknown>): Promise<boolean> {
    setProblem(undefined);
    try {
      await write;
      return true;
    } catch (error) {
      if (!(error instanceof J17Error)) throw error;
      setProblem(error);
      return false;
    }
  }
  return { attempt, problem };
}

/** A guard's message comes from the spec. These are for errors whose own message is meant for developers. */
const messages: Partial<Record<ErrorCode, string>> = {
  network_error: "The server cannot be reached. Try again in a moment.",
  not_unique: "Someone on the team has this e-mail address already.",
};

export function Problem({ error }: { error: J17Error | undefined }) {
  if (!error) return null;
  return (
    <p className="problem" role="alert">
      {messages[error.code] ?? error.message}
    </p>
  );
}
