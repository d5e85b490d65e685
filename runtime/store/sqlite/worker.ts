/** The writer's thread. Syncing here leaves the event loop free to take the requests of the next group. */
import { parentPort, workerData } from "node:worker_threads";
import { connect } from "./database.js";
import { createWriter, type SpaceCommit } from "./writer.js";

const database = connect(workerData as string);
const write = createWriter(database);

parentPort?.on("message", (group: SpaceCommit[] | null) => {
  if (group) return parentPort?.postMessage(write(group));
  database.close();
  return parentPort?.close();
});
