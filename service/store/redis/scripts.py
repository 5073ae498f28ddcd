"""The steps that Redis must take atomically, in Lua.

| Key                         | Type       | Holds                                          |
| rope:KIND:ID                | hash       | owner, doc, state, holder, fence, tags, ...    |
| rope:index:KIND:OWNER       | sorted set | ids, for lists                                 |
| rope:tag:TAG                | sorted set | ids, for filtered lists                        |
| rope:activity, rope:idle-at | sorted set | session ids, by last use and by idle deadline  |
| rope:gone:ID                | string     | marks a deleted record for a day               |
| rope:log:NAME               | stream     | a log's entries; an entry's id is NUMBER-0     |
| rope:log-ends               | hash       | each log's last number                         |
| rope:log-ages               | sorted set | log names, by the time of their oldest entry   |

A full Redis refuses a script's first write, and lets one that has written finish.

A fence is written with a leading zero. Replicas of formats 1 and 2 compare fences as text, so one
that was out of reach during the upgrade cannot take a session whose checkpoint it cannot read.
"""

_RETAG = """
local function retag(key, id, tags)
    local old = redis.call('HGET', key, 'tags') or ''
    if old == tags then return end
    redis.call('HSET', key, 'tags', tags)
    for tag in string.gmatch(old, '%S+') do redis.call('ZREM', 'rope:tag:' .. tag, id) end
    for tag in string.gmatch(tags, '%S+') do redis.call('ZADD', 'rope:tag:' .. tag, 0, id) end
end
"""

_LOGS = """
local function log_end(name)
    return tonumber(redis.call('HGET', 'rope:log-ends', name)) or 0
end
local function time_of(entry)
    return (struct.unpack('<d', entry))
end
local function append(name, first, entries, from, to, cap)
    local key, number = 'rope:log:' .. name, first - 1
    for i = from, to do
        number = number + 1
        redis.call('XADD', key, string.format('%d-0', number), '', entries[i])
    end
    redis.call('XTRIM', key, 'MAXLEN', cap)
    redis.call('HSET', 'rope:log-ends', name, string.format('%d', number))
    redis.call('ZADD', 'rope:log-ages', 'NX', time_of(entries[from]), name)
end
-- The events are ARGV[from] to ARGV[to].
local function add_events(id, owner_log, given, from, to, now, session_cap, owner_cap)
    local first = math.max(tonumber(given), log_end(id) + 1)
    from = from + first - tonumber(given)
    if from > to then return end
    append(id, first, ARGV, from, to, session_cap)
    local saved = struct.pack('<ddI4', tonumber(now), first, to - from + 1) .. id
    append(owner_log, log_end(owner_log) + 1, {saved}, 1, 1, owner_cap)
end
-- An Outcome, and the fence that is stored.
local function lease(id, writer, fence)
    if redis.call('EXISTS', 'rope:gone:' .. id) == 1 then return 2 end
    local stored = redis.call('HMGET', 'rope:session:' .. id, 'fence', 'fenced_by')
    local theirs, ours = tonumber(stored[1]) or 0, tonumber(fence)
    return (theirs > ours or (theirs == ours and stored[2] ~= writer)) and 1 or 0, theirs
end
"""

# KEYS: record, index. ARGV: id, owner, doc, tags, state, limit, time ("" if it never expires).
CREATE = f"""{_RETAG}
if redis.call('EXISTS', KEYS[1]) == 1 then return 1 end
if redis.call('ZCARD', KEYS[2]) >= tonumber(ARGV[6]) then return 0 end
redis.call('HSET', KEYS[1], 'owner', ARGV[2], 'doc', ARGV[3], 'state', ARGV[5],
           'holder', '', 'fence', '00')
redis.call('ZADD', KEYS[2], 0, ARGV[1])
retag(KEYS[1], ARGV[1], ARGV[4])
if ARGV[7] ~= '' then redis.call('ZADD', 'rope:activity', ARGV[7], ARGV[1]) end
return 1
"""

# KEYS: record. ARGV: id, old doc, new doc, its tags.
REPLACE = f"""{_RETAG}
if redis.call('HGET', KEYS[1], 'doc') ~= ARGV[2] then return 0 end
redis.call('HSET', KEYS[1], 'doc', ARGV[3])
retag(KEYS[1], ARGV[1], ARGV[4])
return 1
"""

# It begins with a removal, which a full Redis allows.
# KEYS: record, index. ARGV: id, tombstone's seconds, only if unused since.
DELETE = f"""{_RETAG}
local id = ARGV[1]
if ARGV[3] ~= '' and tonumber(redis.call('ZSCORE', 'rope:activity', id) or ARGV[3])
                     >= tonumber(ARGV[3]) then return 0 end
for _, key in ipairs({{KEYS[2], 'rope:activity', 'rope:idle-at', 'rope:log-ages'}}) do
    redis.call('ZREM', key, id)
end
retag(KEYS[1], id, '')
redis.call('UNLINK', KEYS[1], 'rope:log:' .. id)
redis.call('HDEL', 'rope:log-ends', id)
redis.call('SET', 'rope:gone:' .. id, 1, 'EX', ARGV[2])
return 1
"""

# KEYS: record. ARGV: id, the fence that was read, the new holder.
ACQUIRE = """
if tonumber(redis.call('HGET', KEYS[1], 'fence')) ~= tonumber(ARGV[2]) then return nil end
redis.call('HSET', KEYS[1], 'fence', string.format('0%d', ARGV[2] + 1),
           'holder', ARGV[3], 'fenced_by', ARGV[3], 'revision', 0)
local row = redis.call('HMGET', KEYS[1], 'doc', 'state')
return {row[1], row[2], redis.call('HGET', 'rope:log-ends', ARGV[1])}
"""

# A session that is missing but has no tombstone, or has an older fence, was forgotten by a Redis
# that restarted, and its holder puts it back.
# KEYS: record, index. ARGV: the 16 values named below, then the events. Returns an Outcome.
SAVE = f"""{_RETAG}{_LOGS}
local id, owner, doc, tags, state, writer, fence, revision, active_at, holder, idle_at,
      owner_log, now, session_cap, owner_cap, first_event = unpack(ARGV, 1, 16)
local outcome, stored_fence = lease(id, writer, fence)
if outcome ~= 0 then return outcome end
if stored_fence == tonumber(fence) then
    if tonumber(redis.call('HGET', KEYS[1], 'revision')) >= tonumber(revision) then return 0 end
else
    redis.call('HSET', KEYS[1], 'owner', owner, 'fence', '0' .. fence, 'fenced_by', writer)
    redis.call('ZADD', KEYS[2], 0, id)
end
redis.call('HSET', KEYS[1], 'doc', doc, 'state', state, 'holder', holder, 'revision', revision)
redis.call('ZADD', 'rope:activity', active_at, id)
retag(KEYS[1], id, tags)
if idle_at == '' then redis.call('ZREM', 'rope:idle-at', id)
else redis.call('ZADD', 'rope:idle-at', idle_at, id) end
add_events(id, owner_log, first_event, 17, #ARGV, now, session_cap, owner_cap)
return 0
"""

# ARGV: the time and the two caps; then for each session the six values named below, and its events.
# Returns a digit for each session: its Outcome.
APPEND = f"""{_LOGS}
local outcomes, at = {{}}, 4
while at <= #ARGV do
    local id, owner_log, writer, fence, first, count = unpack(ARGV, at, at + 5)
    local outcome, from = lease(id, writer, fence), at + 6
    at = from + count
    if outcome == 0 then add_events(id, owner_log, first, from, at - 1, unpack(ARGV, 1, 3)) end
    outcomes[#outcomes + 1] = outcome
end
return table.concat(outcomes)
"""

# ARGV: before, until, limit.
CLAIM_OVERDUE = """
local ids = redis.call('ZRANGEBYSCORE', 'rope:idle-at', '-inf', '(' .. ARGV[1], 'LIMIT', 0, ARGV[3])
for _, id in ipairs(ids) do redis.call('ZADD', 'rope:idle-at', ARGV[2], id) end
return ids
"""

# A span as one string, which the client parses far faster than XRANGE's nested lists.
# ARGV: each span's log, first number and most entries. Returns each entry's number, size and bytes.
READ = """
local spans = {}
for at = 1, #ARGV, 3 do
    local parts = {}
    local lines = redis.call('XRANGE', 'rope:log:' .. ARGV[at], ARGV[at + 1], '+',
                             'COUNT', ARGV[at + 2])
    for i, line in ipairs(lines) do
        local number, entry = tonumber(string.sub(line[1], 1, -3)), line[2][2]
        parts[i] = struct.pack('<dI4', number, #entry) .. entry
    end
    spans[#spans + 1] = table.concat(parts)
end
return spans
"""

# ARGV: due, before, the most logs, the most entries of each. Returns the number of logs.
TRIM = f"""{_LOGS}
local names = redis.call('ZRANGEBYSCORE', 'rope:log-ages', '-inf', '(' .. ARGV[1],
                         'LIMIT', 0, ARGV[3])
for _, name in ipairs(names) do
    local key, old = 'rope:log:' .. name, 0
    local lines = redis.call('XRANGE', key, '-', '+', 'COUNT', ARGV[4] + 1)
    while old < math.min(#lines, tonumber(ARGV[4]))
          and time_of(lines[old + 1][2][2]) < tonumber(ARGV[2]) do old = old + 1 end
    if old == #lines then
        redis.call('UNLINK', key)
        redis.call('ZREM', 'rope:log-ages', name)
    else
        redis.call('XTRIM', key, 'MAXLEN', redis.call('XLEN', key) - old)
        redis.call('ZADD', 'rope:log-ages', time_of(lines[old + 1][2][2]), name)
    end
end
return #names
"""
