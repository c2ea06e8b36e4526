import { script } from './script-runner';

const STAMP_TTL = 24 * 60 * 60_000;
/** An index entry outlives its record by this much, so that an instance whose clock is ahead drops no live one. */
const INDEX_GRACE = 60_000;

/** In place of a stamp that Redis would not store, followed by its reason. */
export const NO_STAMP = '!';

/** A key of another type reads as a text that is no record. */
const GET = `
local function get(key)
  local value = try('GET', key)
  if value == nil then return '?' end
  return value or ''
end`;

/**
 * KEYS: as many sessions as args[1] says, then stamps. args[2]: random text. Gives the server's history, then a text for
 * each key.
 *
 * A stamp starts with the history: the replication id, which is new after each restart and promotion. So a stamp
 * that a snapshot or a lagging replica brings back is replaced. The time is mixed in because a client may send one
 * command twice.
 */
export const READ = script(`${GET}
local info = redis.pcall('INFO', 'replication')
local history = (type(info) == 'string' and string.match(info, 'master_replid:(${'%x'.repeat(16)})') or '') .. '.'
local reply = { history }
for index, key in ipairs(KEYS) do
  local value = get(key)
  if index > tonumber(args[1]) and string.sub(value, 1, #history) ~= history then
    value = history .. string.sub(redis.sha1hex(args[2] .. time[1] .. time[2] .. key), 1, 24)
    local isSet, problem = pcall(call, 'SET', key, value, 'PX', ${STAMP_TTL})
    if not isSet then value = '${NO_STAMP}' .. tostring(problem) end
  end
  reply[index + 1] = value
end
return reply`);

/**
 * KEYS[1] is a session or an index; the user's other keys, all in its Cluster slot, are named after it, so that a
 * client's own prefix carries over. args[1] is the caller's time, which decides what is alive.
 */
const SESSIONS = `${GET}
local now = tonumber(args[1])
local base, id = string.match(KEYS[1], '^(.*:)%a+:([%w_-]+)$')
local function sessionKey(key) return base .. 'session:' .. key end
local function expiry(record) return math.min(record.lastAccessAt + record.timeout, record.deadline) end
local function lifetime(record) return math.ceil(expiry(record) - now) end

local function indexKey(owner)
  local index = base .. 'owner:' .. owner
  if not try('ZCARD', index) then call('DEL', index) end
  return index
end

local function isWhole(record, key)
  if type(record) ~= 'table' or record.v ~= 1 or record.key ~= key then return false end
  for _, field in ipairs({ 'createdAt', 'lastAccessAt', 'timeout', 'deadline' }) do
    if type(record[field]) ~= 'number' then return false end
  end
  for _, field in ipairs({ 'owner', 'remember' }) do
    if record[field] ~= cjson.null and type(record[field]) ~= 'string' then return false end
  end
  if type(record.attributes) ~= 'table' then return false end
  for name, value in pairs(record.attributes) do
    if type(name) ~= 'string' or type(value) ~= 'string' then return false end
  end
  return type(record.group) == 'string' and type(record.data) == 'string'
end

-- The record if it is alive, and the stored text in any case.
local function load(key)
  local text = get(sessionKey(key))
  local ok, record = pcall(cjson.decode, text)
  if ok and isWhole(record, key) and expiry(record) > now then return record, text end
  return nil, text
end

-- cjson would round the numbers to 14 digits.
local function encode(record)
  local parts = { '{"v":1' }
  for _, field in ipairs({ 'key', 'owner', 'group', 'remember', 'createdAt', 'lastAccessAt', 'timeout', 'deadline',
      'data', 'attributes' }) do
    local value = record[field]
    parts[#parts + 1] = '"' .. field .. '":' .. (type(value) == 'number' and whole(value) or cjson.encode(value))
  end
  return table.concat(parts, ',') .. '}'
end

local function remove(record)
  call('DEL', sessionKey(record.key))
  if record.owner ~= cjson.null then call('ZREM', indexKey(record.owner), record.key) end
end

local function save(record, text)
  local ttl = lifetime(record)
  if ttl <= 0 then return remove(record) end
  call('SET', sessionKey(record.key), text, 'PX', whole(ttl))
  if record.owner == cjson.null then return end
  local index = indexKey(record.owner)
  call('ZADD', index, whole(expiry(record)), record.key)
  call('ZREMRANGEBYSCORE', index, '-inf', whole(now - ${INDEX_GRACE}))
  if call('PTTL', index) < ttl then call('PEXPIRE', index, whole(ttl)) end
end

-- Redis lets a script that has deleted go on writing when its memory is full, so a revocation still works then.
local function finish(record, reason)
  remove(record)
  if reason == '' then return end
  local tombstone = '{"v":1,"ended":"' .. reason .. '","until":' .. whole(expiry(record)) .. '}'
  call('SET', sessionKey(record.key), tombstone, 'PX', whole(lifetime(record)))
end
`;

/** args: time, record, max or '', onLimit, succeeds. Gives 'refused', or 'created' and the evicted keys and texts. */
export const CREATE = script(`${SESSIONS}
local record, max, reply = cjson.decode(args[2]), tonumber(args[3]), { 'created' }
if max and record.owner ~= cjson.null and call('ZCARD', indexKey(record.owner)) >= max then
  local rivals = {}
  for _, key in ipairs(call('ZRANGE', indexKey(record.owner), 0, -1)) do
    local other, text = load(key)
    if other and other.group == record.group and key ~= id and key ~= args[5]
        and (record.remember == cjson.null or other.remember ~= record.remember) then
      other.text = text
      rivals[#rivals + 1] = other
    end
  end
  if #rivals >= max and args[4] == 'refuseNewest' then return { 'refused' } end
  table.sort(rivals, function(a, b) return a.createdAt < b.createdAt end)
  for index = 1, #rivals + 1 - max do
    finish(rivals[index], 'replaced')
    table.insert(reply, rivals[index].key)
    table.insert(reply, rivals[index].text)
  end
end
save(record, args[2])
return reply`);

/** args: time, change. Gives the status, then the attribute's previous value or, when 'gone', the stored text. */
export const UPDATE = script(`${SESSIONS}
local record, text = load(id)
if not record then return { 'gone', text } end
local change, previous = cjson.decode(args[2]), nil
local attribute = change.attribute
if attribute then
  previous = record.attributes[attribute.name]
  if attribute.value == cjson.null then
    record.attributes[attribute.name] = nil
  else
    local count = 0
    for _ in pairs(record.attributes) do count = count + 1 end
    if not previous and count >= attribute.maxCount then return { 'full' } end
    record.attributes[attribute.name] = attribute.value
  end
end
record.lastAccessAt = math.max(record.lastAccessAt, change.lastAccessAt or 0)
record.timeout = change.timeout or record.timeout
record.data = change.data or record.data
save(record, encode(record))
return { 'updated', previous }`);

/** args: time, tombstone or ''. Gives 'ended' or 'gone', and the stored text. */
export const END = script(`${SESSIONS}
local record, text = load(id)
if record then finish(record, args[2]) end
return { record and 'ended' or 'gone', text }`);

/** args: time. Gives keys and texts. */
export const LIST = script(`${SESSIONS}
local reply = {}
for _, key in ipairs(call('ZRANGE', indexKey(id), 0, -1)) do
  table.insert(reply, key)
  table.insert(reply, get(sessionKey(key)))
end
return reply`);

/** args: addition, window. Gives the count and the time that it has left. */
export const COUNT = script(`${GET}
local remaining = call('PTTL', KEYS[1])
local stored = remaining > 0 and tonumber(string.match(get(KEYS[1]), '^%d+$')) or 0
local count = stored + args[1]
if count <= 0 then
  if remaining ~= -2 then call('DEL', KEYS[1]) end
  return { '0', '0' }
end
if stored == 0 then
  remaining = tonumber(args[2])
  call('SET', KEYS[1], count, 'PX', args[2])
elseif count ~= stored then
  call('SET', KEYS[1], count, 'KEEPTTL')
end
return { whole(count), whole(remaining) }`);

export const DELETE = script(`call('DEL', KEYS[1]) return {}`);
