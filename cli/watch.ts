import { unwatchFile, watchFile } from "node:fs";
import { stat } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";

const POLL_MS = 50;
const SAVE_MS = 500;

/**
 * Calls `onChange` after each save of the spec, which is the first input, or of another: never twice at once, and not after it is stopped. It polls the path, since editors
 * that save by renaming, and folders that are mounted into a container, defeat change notifications.
 */
export function watch(inputs: () => readonly string[], onChange: () => Promise<void>): () => void {
  let queue = Promise.resolve();
  let isQueued = false;
  let isStopped = false;
  let files: readonly string[] = [];
  function follow(next: readonly string[]): void {
    for (const file of files) if (!next.includes(file)) unwatchFile(file, changed);
    for (const file of next) if (!files.includes(file)) watchFile(file, { interval: POLL_MS }, changed);
    files = next;
  }
  function changed(): void {
    if (isQueued) return;
    isQueued = true;
    queue = queue.then(async () => {
      await Promise.all(files.slice(0, 1).map(endOfSave));
      isQueued = false;
      if (!isStopped) await onChange().catch((error: Error) => console.error(`error: ${error.message}`));
      if (!isStopped) follow(inputs());
    });
  }
  follow(inputs());
  // The file may have been saved since it was first read.
  setTimeout(changed, 2 * POLL_MS).unref();
  return () => {
    isStopped = true;
    follow([]);
  };
}

/** In the middle of a save the file may be gone or empty, which is no error unless it lasts. */
async function endOfSave(file: string): Promise<void> {
  for (let waited = 0; waited < SAVE_MS; waited += POLL_MS) {
    const stats = await stat(file).catch(() => undefined);
    if (stats?.size) return;
    await sleep(POLL_MS);
  }
}
