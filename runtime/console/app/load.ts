import { useEffect, useState } from "preact/hooks";
import { asFailure, type Failure } from "./api.js";
import { Cell, useCell } from "./cell.js";

/** Both fields are absent during the first load. During a reload, they keep their previous contents. */
export interface Loading<Value> {
  readonly value?: Value;
  readonly failure?: Failure;
}

const changes = new Cell(0);

/** Loads everything on the page again. */
export function refresh(): void {
  changes.value++;
}

/**
 * Loads when `inputs` change, and then every `everyMs` while the tab is visible. If that is a function, it is asked
 * after each load, with the last value that was loaded.
 */
export function useLoad<Value>(
  load: () => Promise<Value>,
  inputs: unknown[],
  everyMs?: number | ((value: Value | undefined) => number | undefined),
): Loading<Value> {
  const [loading, setLoading] = useState<Loading<Value>>({});
  useEffect(() => {
    let isWanted = true;
    let last: Value | undefined;
    let timer: number | undefined;
    async function run(isRepeat: boolean): Promise<void> {
      if (!isRepeat || !document.hidden) {
        await load().then(
          (value) => {
            last = value;
            if (isWanted) setLoading({ value });
          },
          (error) =>
            isWanted && setLoading(({ value }) => ({ value: isRepeat ? value : undefined, failure: asFailure(error) })),
        );
      }
      const pauseMs = typeof everyMs === "function" ? everyMs(last) : everyMs;
      if (isWanted && pauseMs) timer = window.setTimeout(run, pauseMs, true);
    }
    void run(false);
    return () => {
      isWanted = false;
      clearTimeout(timer);
    };
  }, [...inputs, useCell(changes)]);
  return loading;
}
