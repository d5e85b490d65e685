/** The writer's thread. Syncing here leaves the event loop free to take the requests of the next group. */
import { parentPort, workerData } from "node:worker_threads";
import { connect } from "./database.js";
import { unpack } from "./messages.js";
import { createWriter } from "./writer.js";

const database = connect(workerData as string);
// About 32 MB. Busy streams change the same index pages again and again, and a checkpoint copies each page once.
database.pragma("wal_autocheckpoint = 8000");
const write = createWriter(database);

parentPort?.on("message", (group: unknown[] | null) => {
  if (group) return parentPort?.postMessage(write(unpack(group)));
  database.close();
  return parentPort?.close();
});
