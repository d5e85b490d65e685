import { unwatchFile, watchFile } from "node:fs";
import { stat } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";

const POLL_MS = 50;
const SAVE_MS = 500;

/**
 * Calls `onChange` after each save, never twice at once, and not after it is stopped. It polls the path, since editors
 * that save by renaming, and folders that are mounted into a container, defeat change notifications.
 */
export function watch(file: string, onChange: () => Promise<void>): () => void {
  let queue = Promise.resolve();
  let isQueued = false;
  let isStopped = false;
  function changed(): void {
    if (isQueued) return;
    isQueued = true;
    queue = queue.then(async () => {
      await endOfSave(file);
      isQueued = false;
      if (!isStopped) await onChange().catch((error: Error) => console.error(`error: ${error.message}`));
    });
  }
  watchFile(file, { interval: POLL_MS }, changed);
  // The file may have been saved since it was first read.
  setTimeout(changed, 2 * POLL_MS).unref();
  return () => {
    isStopped = true;
    unwatchFile(file, changed);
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
