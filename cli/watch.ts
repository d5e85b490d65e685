import { unwatchFile, watchFile } from "node:fs";

/**
 * Calls `onChange` after each save, never twice at once. It polls the path, since editors that save by renaming, and
 * folders that are mounted into a container, defeat change notifications.
 */
export function watch(file: string, onChange: () => Promise<void>): () => void {
  let queue = Promise.resolve();
  let isQueued = false;
  function changed(): void {
    if (isQueued) return;
    isQueued = true;
    queue = queue.then(async () => {
      isQueued = false;
      await onChange().catch((error: Error) => console.error(`error: ${error.message}`));
    });
  }
  watchFile(file, { interval: 50 }, changed);
  // The file may have been saved since it was first read.
  setTimeout(changed, 100).unref();
  return () => unwatchFile(file, changed);
}
