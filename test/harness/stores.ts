import { scratch } from "./scratch.js";

/** Each kind of store, with a function that gives the runtime options for a new, empty one. */
export const stores = [{ name: "SQLite", fresh: async () => ({ data: scratch() }) }];
