import { describe } from "vitest";
import { SqliteStore } from "../../runtime/store/sqlite/store.js";
import { scratch } from "../harness/scratch.js";
import { storeContract } from "../harness/store-contract.js";

describe("SQLite", () =>
  storeContract(() => {
    const folder = scratch();
    return async () => new SqliteStore(folder);
  }));
