/**
 * The Lua that runs in Redis. A script with a `#!lua` line is refused as a whole, before it starts, when Redis is out
 * of memory or is a replica; so none is stopped half way. Payloads pass through as opaque text.
 */

import { hash } from "node:crypto";
import type { Redis } from "ioredis";
import { MAX_PAGE_BYTES } from "../store.js";
import { isReply } from "./errors.js";
import { LongCommand } from "./long-command.js";

export type Script = <Result>(
  redis: Redis,
  keys: readonly string[],
  args: readonly (string | number)[],
) => Promise<Result>;

export function script(source: string): Script {
  const sha = hash("sha1", source, "hex");
  return async <Result>(redis: Redis, keys: readonly string[], args: readonly (string | number)[]) => {
    try {
      return (await redis.sendCommand(new LongCommand("evalsha", [sha, keys.length, ...keys, ...args]))) as Result;
    } catch (error) {
      if (!isReply(error) || !error.message.startsWith("NOSCRIPT")) throw error;
      return (await redis.sendCommand(new LongCommand("eval", [source, keys.length, ...keys, ...args]))) as Result;
    }
  };
}

/** Defines `position_of(feed)`. */
export const POSITION_OF = `
local function position_of(feed)
  local last = redis.call("XREVRANGE", feed, "+", "-", "COUNT", 1)[1]
  return last and tonumber(string.match(last[1], "^%d+")) or 0
end`;

/**
 * Answers with each event as one text, as `parseEvent` reads it, since the client is slow to decode many short ones. It
 * reads a few at a time, since any of them may be large.
 */
export const readStream: Script = script(`#!lua flags=no-writes
local from, left = ARGV[1], tonumber(ARGV[2])
local answer, count, size = {}, 0, 0
while left > 0 do
  local entries = redis.call("XRANGE", KEYS[1], from, "+", "COUNT", math.min(left, 32))
  if #entries == 0 then break end
  for i = 1, #entries do
    local fields = entries[i][2]
    count, size = count + 1, size + #fields[4]
    answer[count] = entries[i][1] .. " " .. fields[2] .. " " .. fields[4]
    if size >= ${MAX_PAGE_BYTES} then return { 1, answer } end
  end
  from, left = "(" .. entries[#entries][1], left - #entries
end
return { left == 0 and 1 or 0, answer }
`);

export const EVENT_GONE = "the feed points at an event that is gone";

export const readPosition: Script = script(`#!lua flags=no-writes${POSITION_OF}
return position_of(KEYS[1])
`);

/** Follows the feed's pointers, and answers with stream, id, hash and body of each event. */
export const readFeed: Script = script(`#!lua flags=no-writes
local stream_prefix, after, left = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
local answer, size = {}, 0

-- Gives the entry's runs, each with the position just before it.
local function runs_of(entry)
  local runs, fields, before = {}, entry[2], tonumber(string.match(entry[1], "^%d+"))
  for i = #fields / 2, 1, -1 do
    local count, first, last = string.match(fields[2 * i], "^(%d+) (%S+) (%S+)$")
    before = before - tonumber(count)
    runs[i] = { name = fields[2 * i - 1], before = before, count = tonumber(count), first = first, last = last }
  end
  return runs
end

while true do
  local entries = redis.call("XRANGE", KEYS[1], string.format("%d-0", after + 1), "+", "COUNT", 8)
  if #entries == 0 then return { 0, answer } end
  for _, entry in ipairs(entries) do
    for _, run in ipairs(runs_of(entry)) do
      if run.before + run.count > after then
        local events = redis.call("XRANGE", stream_prefix .. run.name, run.first, run.last)
        if #events ~= run.count or run.before > after then
          return redis.error_reply("ERR ${EVENT_GONE}: " .. run.first)
        end
        for i = after - run.before + 1, run.count do
          local count, id, fields = #answer, events[i][1], events[i][2]
          answer[count + 1], answer[count + 2], answer[count + 3], answer[count + 4] = run.name, id, fields[2], fields[4]
          after, left, size = after + 1, left - 1, size + #fields[4]
          if left == 0 or size >= ${MAX_PAGE_BYTES} then return { 1, answer } end
        end
      end
    end
  end
end
`);

/** Answers with the key and the value of each record in a range. */
export const readRecords: Script = script(`#!lua flags=no-writes
local record_prefix, answer = ARGV[1], {}
local names = ARGV[5] == "descending"
  and redis.call("ZREVRANGEBYLEX", KEYS[1], ARGV[3], ARGV[2], "LIMIT", 0, ARGV[4])
  or redis.call("ZRANGEBYLEX", KEYS[1], ARGV[2], ARGV[3], "LIMIT", 0, ARGV[4])
for _, name in ipairs(names) do
  local value = redis.call("GET", record_prefix .. name)
  if value then answer[#answer + 1] = { name, value } end
end
return answer
`);

/** Adds to a counter that ends with its window, and answers with its total and the time that is left. */
export const addToCounter: Script = script(`#!lua flags=allow-oom
local total = redis.call("INCRBY", KEYS[1], ARGV[1])
redis.call("PEXPIRE", KEYS[1], ARGV[2], "NX")
return { total, redis.call("PTTL", KEYS[1]) }
`);
