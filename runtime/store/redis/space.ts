import { messageOf } from "../../base/errors.js";
import { gather } from "../gather.js";
import type { GroupCommit } from "../group-commit.js";
import { sizeOfCommit } from "../group-commit.js";
import { eventGone } from "../records.js";
import type { Commit, KeyRange, Page, Space } from "../store.js";
import { parseEvent } from "../store.js";
import { cutter } from "./cut.js";
import { decodeHead } from "./encoding.js";
import type { SpaceKeys } from "./keys.js";
import type { Link } from "./link.js";
import { EVENT_GONE, readFeed, readPosition, readRecords, readStream } from "./scripts.js";
import { needsStaging, type StagedCommit, Staging } from "./staging.js";

export interface SpaceParts {
  readonly name: string;
  readonly keys: SpaceKeys;
  readonly link: Link;
  readonly commits: GroupCommit<StagedCommit>;
  readonly watch: Space["watch"];
  readonly waitsForReplicas: boolean;
}

type RawPage = [more: number, fields: string[]];

function pageOf<Item>(
  [more, fields]: RawPage,
  width: number,
  make: (fields: string[], index: number) => Item,
): Page<Item> {
  const items = Array.from({ length: fields.length / width }, (_, index) =>
    make(fields.slice(index * width, (index + 1) * width), index),
  );
  return { items, more: more === 1 };
}

const lexical = ({ after = "", before }: KeyRange): [string, string] => [
  `(${after}`,
  before === undefined ? "+" : `(${before}`,
];

export function createSpace({ name, keys, link, commits, watch, waitsForReplicas }: SpaceParts): Space {
  const query: <Result>(send: Parameters<typeof link.query<Result>>[1]) => Promise<Result> = (send) =>
    link.query(keys.feed, send);
  const headText = gather((streams) => query((redis) => redis.hmget(keys.heads, ...streams)));
  const recordText = gather((records) => query((redis) => redis.mget(records)));
  const staging = new Staging(link, keys);
  const send = (each: StagedCommit): Promise<boolean> => commits.add(each, sizeOfCommit(each));
  const commit = (each: Commit): Promise<boolean> =>
    each.appends.some(needsStaging) ? staging.commit(each, send) : send(each);

  return {
    name,
    commit,
    head: async (stream) => decodeHead(await headText(stream)),
    record: async (collection, key) => (await recordText(keys.record(collection, key))) ?? undefined,
    position: () => query((redis) => readPosition<number>(redis, [keys.feed], [])),
    list: (type, range) =>
      query((redis) => redis.zrangebylex(keys.ids(type), ...lexical(range), "LIMIT", 0, range.limit)),
    cut: cutter(link, keys),
    watch,

    async read(stream, from, limit) {
      const [more, events] = await query((redis) => readStream<RawPage>(redis, [keys.stream(stream)], [from, limit]));
      return { items: events.map(parseEvent), more: more === 1 };
    },

    async feed(after, limit) {
      const page = await query((redis) => readFeed<RawPage>(redis, [keys.feed], [keys.stream(""), after, limit])).catch(
        (error) => {
          throw messageOf(error).includes(EVENT_GONE) ? eventGone() : error;
        },
      );
      return pageOf(page, 4, ([stream = "", id = "", hash = "", body = ""], index) => ({
        position: after + 1 + index,
        stream,
        id,
        hash,
        body,
      }));
    },

    async records(collection, range) {
      if (range.keysOnly) {
        const index = keys.recordIndex(collection);
        const [lowest, highest] = lexical(range);
        const names = await query((redis) =>
          range.descending
            ? redis.zrevrangebylex(index, highest, lowest, "LIMIT", 0, range.limit)
            : redis.zrangebylex(index, lowest, highest, "LIMIT", 0, range.limit),
        );
        return names.map((key) => ({ key, value: "" }));
      }
      const args = [keys.record(collection, ""), ...lexical(range), range.limit, range.descending ? "descending" : ""];
      const pairs = await query((redis) =>
        readRecords<[string, string][]>(redis, [keys.recordIndex(collection)], args),
      );
      return pairs.map(([key, value]) => ({ key, value }));
    },

    async confirm() {
      if (waitsForReplicas) await commit({ appends: [], records: [] });
    },
  };
}
