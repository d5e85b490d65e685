/** The one script that writes events and records. */
import { POSITION_OF, type Script, script } from "./scripts.js";

/** A reader that starts inside an entry of the feed fetches all of it. */
const MAX_EVENTS_PER_ENTRY = 100;

/** Marks the errors that a script raises before it has written anything. */
export const BEFORE_WRITING = "J17CHECK";

/**
 * Applies a group of commits, and answers with the feed's position before it, a space, and a "1" or a "0" for each.
 * The arguments are laid out by `encodeGroup`.
 * A sender numbers its groups, and the last one's answer is kept: a group that is sent again is not applied again.
 */
export const commitGroup: Script = script(`#!lua${POSITION_OF}
local sender, feed, heads, cut = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local at = 0
local function text() at = at + 1 return ARGV[at] end
local function number() at = at + 1 return tonumber(ARGV[at]) end
local function key() at = at + 1 return KEYS[tonumber(ARGV[at])] end

local sequence, channel, sender_id, prefix_length, commits = number(), text(), text(), number(), number()
local last = redis.call("GET", sender)
if last then
  local last_sequence, answer = string.match(last, "^(%d+) (.*)$")
  if tonumber(last_sequence) > sequence then return redis.error_reply("${BEFORE_WRITING} the group was given up") end
  if tonumber(last_sequence) == sequence then
    -- A write, so that a WAIT on this connection covers the first sending too.
    redis.call("SET", sender, last, "KEEPTTL")
    return answer
  end
end

-- First decide every commit. These tables hold what the accepted ones will leave behind.
local next_head, next_value, is_index = {}, {}, {}
local appends, changes, verdicts = {}, {}, {}

local function head_of(name, stream)
  if next_head[name] then return next_head[name] end
  local head = redis.call("HGET", heads, name) or ""
  -- A stream that was changed behind our back could make XADD fail.
  if redis.call("XLEN", stream) ~= (tonumber(string.match(head, "^%d+")) or 0) then
    return "damaged"
  end
  return head
end

local function value_of(record)
  if next_value[record] ~= nil then return next_value[record] end
  return redis.call("GET", record)
end

local function check_index(index)
  is_index[index] = is_index[index] or redis.call("ZCARD", index)
end

local function decide()
  local own_appends, own_changes, checked, holds = {}, {}, {}, true
  local append_count, change_count = string.match(text(), "^(%d+) (%d+)$")
  for i = 1, tonumber(append_count) do
    local stream_number, index_number, count, expect = string.match(text(), "^(%d+) (%d+) (%S+) (.*)$")
    local stream = KEYS[tonumber(stream_number)]
    local name = string.sub(stream, prefix_length + 1)
    count = tonumber(count)
    local append = {
      stream = stream, name = name, count = math.abs(count), rewrites = count < 0,
      length = tonumber(string.match(expect, "^%d+")) or 0,
      -- Only a new stream has one, and enters it.
      index = KEYS[tonumber(index_number)],
      first = at + 1,
    }
    at = at + 3 * append.count
    holds = holds and (checked[name] or head_of(name, stream) == expect)
    checked[name] = true
    if append.index then check_index(append.index) end
    own_appends[i] = append
  end
  for i = 1, tonumber(change_count) do
    local change = { record = key(), index = key(), name = text() }
    local condition, expect = text(), text()
    change.action, change.value, change.ttl = text(), text(), text()
    if condition ~= "any" then holds = holds and value_of(change.record) == (condition == "equal" and expect) end
    if change.action == "add" then
      -- The last two arguments are the amount and its bound, and the change becomes a plain one.
      local amount, most = tonumber(change.value), tonumber(change.ttl)
      local sum = (tonumber(value_of(change.record)) or 0) + amount
      holds = holds and not (most and amount > 0 and sum > most)
      change.action, change.value, change.ttl = sum == 0 and "delete" or "put", string.format("%d", sum), ""
    end
    check_index(change.index)
    own_changes[i] = change
  end
  if not holds then return "0" end

  for _, append in ipairs(own_appends) do
    if append.count > 0 then
      local length, last_event = append.count + (append.rewrites and 0 or append.length), append.first + 3 * (append.count - 1)
      next_head[append.name] = string.format("%d %s %s", length, ARGV[last_event], ARGV[last_event + 1])
      appends[#appends + 1] = append
    end
  end
  for _, change in ipairs(own_changes) do
    if change.action ~= "keep" then
      next_value[change.record] = change.action == "put" and change.value
      changes[#changes + 1] = change
    end
  end
  return "1"
end

local position, is_cut
local checked, fault = pcall(function()
  position, is_cut = position_of(feed), redis.call("HLEN", cut) > 0
  for i = 1, commits do verdicts[i] = decide() end
end)
if not checked then return redis.error_reply("${BEFORE_WRITING} " .. tostring(type(fault) == "table" and fault.err or fault)) end

local runs, unsaved = {}, 0

local function save_runs()
  if unsaved == 0 then return end
  position = position + unsaved
  redis.call("XADD", feed, string.format("%d-0", position), unpack(runs))
  runs, unsaved = {}, 0
end

local function add_to_feed(append)
  local from, left = append.first, append.count
  while left > 0 do
    local count = math.min(left, ${MAX_EVENTS_PER_ENTRY} - unsaved)
    runs[#runs + 1] = append.name
    runs[#runs + 1] = string.format("%d %s %s", count, ARGV[from], ARGV[from + 3 * (count - 1)])
    from, left, unsaved = from + 3 * count, left - count, unsaved + count
    if unsaved == ${MAX_EVENTS_PER_ENTRY} then save_runs() end
  end
end

-- Then write. The sender's key comes first: if permissions forbid writing, that shows before anything else is changed.
local answer = string.format("%d ", position) .. table.concat(verdicts)
redis.call("SET", sender, string.format("%d %s", sequence, answer), "EX", 86400)
for _, append in ipairs(appends) do
  if append.index then redis.call("ZADD", append.index, 0, string.match(append.name, ":(.*)$")) end
  if append.rewrites then
    redis.call("DEL", append.stream)
    if is_cut then redis.call("HSET", cut, "rewritten", "") end
  end
  for i = append.first, append.first + 3 * append.count - 1, 3 do
    redis.call("XADD", append.stream, ARGV[i], "hash", ARGV[i + 1], "event", ARGV[i + 2])
  end
  if not append.rewrites then add_to_feed(append) end
end
save_runs()
local fields = {}
for name, head in pairs(next_head) do
  fields[#fields + 1] = name
  fields[#fields + 1] = head
end
for i = 1, #fields, 1000 do redis.call("HSET", heads, unpack(fields, i, math.min(i + 999, #fields))) end
local keeps_old = is_cut and redis.call("HEXISTS", cut, "read") == 0
for _, change in ipairs(changes) do
  if keeps_old and redis.call("HEXISTS", cut, change.record) == 0 then
    local old = redis.call("GET", change.record)
    redis.call("HSET", cut, change.record, old and redis.call("PTTL", change.record) .. " " .. old or "")
  end
  if change.action == "put" and change.ttl == "" then
    redis.call("SET", change.record, change.value)
    redis.call("ZADD", change.index, 0, change.name)
  else
    if change.action == "put" then redis.call("SET", change.record, change.value, "PX", change.ttl)
    else redis.call("DEL", change.record) end
    redis.call("ZREM", change.index, change.name)
  end
end
-- Only a hint: readers also poll, so a user without channels loses nothing but time.
if #appends > 0 then redis.pcall("PUBLISH", channel, sender_id) end
return answer
`);
