import { SingleBar } from "cli-progress";

export interface Progress {
  update(done: number, events: number): void;
  stop(): void;
}

/** A bar on stderr, if that is a terminal. Without a total, it only counts. */
export function startProgress(total: number | undefined, isWanted: boolean): Progress {
  if (!isWanted || !process.stderr.isTTY) return { update() {}, stop() {} };
  const bar = new SingleBar({
    format: total ? "{bar} {percentage}%  {events} events  {eta_formatted} left" : "{events} events",
    barCompleteChar: "█",
    barIncompleteChar: "░",
    barsize: 30,
    clearOnComplete: true,
    // It would otherwise turn wrapping off, and leave it so after Ctrl-C.
    linewrap: true,
  });
  bar.start(total || 1, 0, { events: 0 });
  return {
    update: (done, events) => bar.update(total ? done : 0, { events: events.toLocaleString("en") }),
    stop: () => bar.stop(),
  };
}
