import { randomUUID } from "node:crypto";
import { createWriteStream } from "node:fs";
import { rename, rm } from "node:fs/promises";
import { pipeline } from "node:stream/promises";
import { fileFailure } from "../failure.js";
import { startProgress } from "./progress.js";
import { unanswered } from "./session.js";

export interface Downloaded {
  readonly events: number;
  /** Where the next export may go on. */
  readonly cursor: string | null;
}

const LINE_FEED = 0x0a;

/** Writes an export to a file, which appears only once it is whole and on disk, or else to stdout. */
export async function download(
  response: Response,
  file: string | undefined,
  showsProgress: boolean,
): Promise<Downloaded> {
  const expected = Number(response.headers.get("x-event-count") ?? Number.NaN);
  const progress = startProgress(expected, showsProgress);
  let events = 0;
  async function* counted(): AsyncGenerator<Uint8Array, void> {
    try {
      for await (const chunk of response.body ?? []) {
        for (let at = chunk.indexOf(LINE_FEED); at >= 0; at = chunk.indexOf(LINE_FEED, at + 1)) events++;
        progress.update(events, events);
        yield chunk;
      }
    } catch {
      // The count tells, also of a proxy that ends the body as if it were whole.
    }
    if (events !== expected) throw unanswered(`The export broke off after ${events} of ${expected} events.`);
  }

  const partial = `${file}.${randomUUID().slice(0, 8)}.partial`;
  try {
    if (file === undefined) await pipeline(counted(), process.stdout, { end: false });
    else {
      await pipeline(counted(), createWriteStream(partial, { mode: 0o600, flush: true }));
      await rename(partial, file);
    }
  } catch (error) {
    if (file !== undefined) await rm(partial, { force: true }).catch(() => {});
    const { code, syscall } = error as NodeJS.ErrnoException;
    // A reader such as `head` may leave early.
    if (code !== "EPIPE") throw syscall ? fileFailure("write", file ?? "the output", error) : error;
  } finally {
    progress.stop();
  }
  return { events, cursor: response.headers.get("x-feed-cursor") };
}
