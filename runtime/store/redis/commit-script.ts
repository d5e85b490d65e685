/** The one script that writes events and records. */
import { FORKS } from "../timeline.js";
import { POSITION_OF, type Script, script } from "./scripts.js";

/** A reader that starts inside an entry of the feed fetches all of it. */
const MAX_EVENTS_PER_ENTRY = 100;

/** What Redis reserves for a stream's first node, by default. A new stream that is larger than this wastes little. */
const NODE_BYTES = 4096;

/** How long the answer to a sender's last group is kept. */
export const SENDER_LIFETIME_MS = 86_400_000;

/** Marks the errors that a script raises before it has written anything. */
export const BEFORE_WRITING = "J17CHECK";

/**
 * Applies a group of commits. It answers with two texts: the feed's position before the group, a space, and a "1" or a
 * "0" for each commit; and the id of the space's timeline. The arguments are laid out by `encodeGroup`.
 * A sender numbers its groups, and the last one's answer is kept: a group that is sent again is not applied again.
 */
export const commitGroup: Script = script(`#!lua${POSITION_OF}
local sender, feed, heads, cut, history, scratch, forks, forks_index = unpack(KEYS, 1, 8)
local at = 0
local function text() at = at + 1 return ARGV[at] end
local function number() at = at + 1 return tonumber(ARGV[at]) end

local sequence, channel, sender_id, prefix_length, commits = number(), text(), text(), number(), number()
local answered_sequence, answered_timeline, fork_tag = number(), text(), text()
local timeline = redis.call("GET", forks) or ""
local last = redis.call("GET", sender) or "0 "
local last_sequence, last_answer = string.match(last, "^(%d+) (.*)$")
last_sequence = tonumber(last_sequence)
if last_sequence > sequence then return redis.error_reply("${BEFORE_WRITING} the group was given up") end
if last_sequence == sequence then
  -- A write, so that a WAIT on this connection covers the first sending too.
  redis.call("SET", sender, last, "KEEPTTL")
  return { last_answer, timeline }
end

-- First decide every commit. These tables hold what the accepted ones will leave behind.
local next_head, next_value, stored_value, is_index = {}, {}, {}, {}
local appends, changes, verdicts, checked_by = {}, {}, {}, {}
local plan, planned = cjson.decode(text()), 0
local function take(count) planned = planned + count return unpack(plan, planned - count + 1, planned) end

local function has_head(name, stream, expect, length)
  if next_head[name] then return next_head[name] == expect end
  -- A stream that was changed behind our back could make XADD fail.
  return (redis.call("HGET", heads, name) or "") == expect and redis.call("XLEN", stream) == length
end

local function value_of(record)
  if next_value[record] ~= nil then return next_value[record] end
  if stored_value[record] == nil then stored_value[record] = redis.call("GET", record) end
  return stored_value[record]
end

local function check_index(index)
  is_index[index] = is_index[index] or redis.call("ZCARD", index)
end

-- Lua has no rollback, so a rewrite that an ACL stopped half way would lose the stream.
local function check_allowed(command, ...)
  if not redis.acl_check_cmd(command, ...) then error("NOPERM this user may not run " .. command, 0) end
end

-- Redis takes a new replication id when it restarts or is promoted, and either may have lost the latest commits. Where
-- INFO is forbidden, the only sign of a loss is that Redis has forgotten a group that it answered.
local server, known_server
local function fork_if_needed(position)
  local info = redis.pcall("INFO", "replication")
  server = type(info) == "string" and string.match(info, "master_replid:(%x+)")
  known_server = redis.call("HGET", history, "server")
  local is_other_server = server and known_server and server ~= known_server
  local has_forgotten = last_sequence < answered_sequence and timeline == answered_timeline
  if not (is_other_server or has_forgotten) then return end
  timeline = (timeline == "" and "" or timeline .. " ") .. string.format("%d.%s", position, fork_tag)
  next_value[forks] = timeline
  changes[1] = { record = forks, index = forks_index, name = "${FORKS.key}", value = timeline, ttl = "" }
end

-- Reads a commit's next append from the plan, and says whether its stream is as it expects.
local function check_append(commit)
  local stream_number, index_number, staged_number, count, length, expect = take(6)
  local stream = KEYS[stream_number]
  local name = string.sub(stream, prefix_length + 1)
  local append = {
    stream = stream, name = name, count = math.abs(count), rewrites = count < 0, length = length,
    -- Only a new stream has one, and enters it.
    index = KEYS[index_number],
    -- Only a long rewrite has one: the key that holds its first events.
    staged = KEYS[staged_number],
    first = at + 1,
  }
  at = at + 3 * append.count
  local holds = checked_by[name] == commit or has_head(name, stream, expect, length)
  checked_by[name] = commit
  if append.rewrites then check_allowed("UNLINK", stream) end
  if append.staged then
    check_allowed("RENAME", append.staged, stream)
    check_allowed("PERSIST", stream)
    holds = holds and redis.call("XLEN", append.staged) + append.count == length
  end
  if append.index then check_index(append.index) end
  if count ~= 0 then appends[#appends + 1] = append end
  return holds
end

-- The same for a change of a record.
local function check_change()
  local record_number, index_number, condition, action, limit = take(5)
  local record, index = KEYS[record_number], KEYS[index_number]
  local holds = condition == "any" or value_of(record) == (condition == "equal" and text())
  if action == "keep" then return holds end
  local name = index and text()
  local value = action ~= "delete" and text()
  if action == "add" then
    -- The value is the amount and the limit is its bound. The change becomes a plain one.
    local amount, most = tonumber(value), tonumber(limit)
    local sum = (tonumber(value_of(record)) or 0) + amount
    holds = holds and not (most and amount > 0 and sum > most)
    value, limit = sum ~= 0 and string.format("%d", sum), ""
  end
  if index then check_index(index) end
  changes[#changes + 1] = { record = record, index = index, name = name, value = value, ttl = limit }
  return holds
end

local function decide(commit)
  local first_append, first_change, holds = #appends + 1, #changes + 1, true
  local append_count, change_count = take(2)
  for _ = 1, append_count do holds = check_append(commit) and holds end
  for _ = 1, change_count do holds = check_change() and holds end
  if not holds then
    for i = #appends, first_append, -1 do appends[i] = nil end
    for i = #changes, first_change, -1 do changes[i] = nil end
    return "0"
  end

  for i = first_append, #appends do
    local append = appends[i]
    local length = append.staged and append.length or append.count + (append.rewrites and 0 or append.length)
    local last_event = append.first + 3 * (append.count - 1)
    next_head[append.name] = string.format("%d %s %s", length, ARGV[last_event], ARGV[last_event + 1])
  end
  for i = first_change, #changes do next_value[changes[i].record] = changes[i].value end
  return "1"
end

local position, is_cut
local checked, fault = pcall(function()
  position, is_cut = position_of(feed), redis.call("HLEN", cut) > 0
  fork_if_needed(position)
  for i = 1, commits do verdicts[i] = decide(i) end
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

-- Redis reserves a whole node for a new stream, which is many times the size of an event or two. A copy has only the
-- room that it needs. This merely saves memory, so a user who may not run these commands does without.
local function shrink(stream)
  if redis.pcall("COPY", stream, scratch, "REPLACE") == 1 and redis.pcall("RENAME", scratch, stream).err then
    redis.call("DEL", scratch)
  end
end

local function add_events(append)
  local bytes = 0
  for i = append.first, append.first + 3 * append.count - 1, 3 do
    redis.call("XADD", append.stream, ARGV[i], "hash", ARGV[i + 1], "event", ARGV[i + 2])
    bytes = bytes + #ARGV[i + 2]
  end
  local is_new = append.index or (append.rewrites and not append.staged)
  if is_new and bytes < ${4 * NODE_BYTES} then shrink(append.stream) end
end

-- Then write. The sender's key comes first: if permissions forbid writing, that shows before anything else is changed.
local answer = string.format("%d ", position) .. table.concat(verdicts)
redis.call("SET", sender, string.format("%d %s", sequence, answer), "PX", ${SENDER_LIFETIME_MS})
if server and server ~= known_server then redis.call("HSET", history, "server", server) end
if #appends + #changes > 0 then redis.call("HINCRBY", history, "changes", 1) end
for _, append in ipairs(appends) do
  if append.index then redis.call("ZADD", append.index, 0, string.match(append.name, ":(.*)$")) end
  if append.rewrites then
    -- Unlike DEL, it frees a long stream in the background.
    redis.call("UNLINK", append.stream)
    if is_cut then redis.call("HSET", cut, "rewritten", "") end
  end
  if append.staged then
    redis.call("RENAME", append.staged, append.stream)
    redis.call("PERSIST", append.stream)
  end
  add_events(append)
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
  if change.value and change.ttl == "" then
    redis.call("SET", change.record, change.value)
    redis.call("ZADD", change.index, 0, change.name)
  else
    if change.value then redis.call("SET", change.record, change.value, "PX", change.ttl)
    else redis.call("DEL", change.record) end
    if change.index then redis.call("ZREM", change.index, change.name) end
  end
end
-- Only a hint: readers also poll, so a user without channels loses nothing but time.
if #appends > 0 or next_value[forks] then redis.pcall("PUBLISH", channel, sender_id) end
return { answer, timeline }
`);
