"""The steps that Redis must take atomically, in Lua."""

# KEYS: record, index, activity. ARGV: id, owner, doc, state, limit, time ("" if it never expires).
CREATE = """
if redis.call('EXISTS', KEYS[1]) == 1 then return 1 end
if redis.call('ZCARD', KEYS[2]) >= tonumber(ARGV[5]) then return 0 end
redis.call('HSET', KEYS[1], 'owner', ARGV[2], 'doc', ARGV[3], 'state', ARGV[4],
           'holder', '', 'fence', 0)
redis.call('ZADD', KEYS[2], 0, ARGV[1])
if ARGV[6] ~= '' then redis.call('ZADD', KEYS[3], ARGV[6], ARGV[1]) end
return 1
"""

# KEYS: record. ARGV: old doc, new doc.
REPLACE = """
if redis.call('HGET', KEYS[1], 'doc') ~= ARGV[1] then return 0 end
redis.call('HSET', KEYS[1], 'doc', ARGV[2])
return 1
"""

# KEYS: record, index, activity, tombstone. ARGV: id, tombstone's seconds, only if idle since.
DELETE = """
if ARGV[3] ~= '' and tonumber(redis.call('ZSCORE', KEYS[3], ARGV[1]) or ARGV[3])
                     >= tonumber(ARGV[3]) then return 0 end
redis.call('UNLINK', KEYS[1])
redis.call('ZREM', KEYS[2], ARGV[1])
redis.call('ZREM', KEYS[3], ARGV[1])
redis.call('SET', KEYS[4], 1, 'EX', ARGV[2])
return 1
"""

# KEYS: record. ARGV: the fence that was read, the new holder.
ACQUIRE = """
if redis.call('HGET', KEYS[1], 'fence') ~= ARGV[1] then return nil end
redis.call('HINCRBY', KEYS[1], 'fence', 1)
redis.call('HSET', KEYS[1], 'holder', ARGV[2], 'fenced_by', ARGV[2], 'revision', 0)
return redis.call('HMGET', KEYS[1], 'doc', 'state')
"""

# A session that is missing but has no tombstone, or has an older fence, was forgotten by a Redis
# that restarted, and its holder puts it back.
# KEYS: record, index, activity, tombstone.
# ARGV: id, owner, doc, state, writer, fence, revision, time, holder. Returns an Outcome.
SAVE = """
if redis.call('EXISTS', KEYS[4]) == 1 then return 2 end
local stored = redis.call('HMGET', KEYS[1], 'fence', 'revision', 'fenced_by')
local fence, mine = tonumber(stored[1]) or 0, tonumber(ARGV[6])
if fence > mine then return 1 end
if fence == mine then
    if stored[3] ~= ARGV[5] then return 1 end
    if tonumber(stored[2]) >= tonumber(ARGV[7]) then return 0 end
else
    redis.call('HSET', KEYS[1], 'owner', ARGV[2], 'fence', ARGV[6], 'fenced_by', ARGV[5])
    redis.call('ZADD', KEYS[2], 0, ARGV[1])
end
redis.call('HSET', KEYS[1], 'doc', ARGV[3], 'state', ARGV[4], 'holder', ARGV[9],
           'revision', ARGV[7])
redis.call('ZADD', KEYS[3], ARGV[8], ARGV[1])
return 0
"""
