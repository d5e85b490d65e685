import type { VNode } from "preact";
import { Cell, useCell } from "../cell.js";
import { Icon } from "./icon.js";

const shown = new Cell<{ readonly text: string; readonly isBad: boolean } | undefined>(undefined);

export function toast(text: string, isBad = false): void {
  const message = { text, isBad };
  shown.value = message;
  setTimeout(
    () => {
      if (shown.value === message) shown.value = undefined;
    },
    isBad ? 10_000 : 4000,
  );
}

export function Toasts(): VNode {
  const message = useCell(shown);
  return (
    <div class="toasts" aria-live="polite">
      {message && (
        <p>
          <Icon name={message.isBad ? "alert" : "check"} />
          {message.text}
        </p>
      )}
    </div>
  );
}
