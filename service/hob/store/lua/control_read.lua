-- Takes or renews a shard's lock for one step, and reads the books of its campaigns.
local lock, owner, step, lock_ms = KEYS[1], ARGV[1], ARGV[2], ARGV[3]
local now, days = tonumber(ARGV[4]), cmsgpack.unpack(ARGV[5])

local holder = redis.call('GET', lock)
if holder and holder:sub(1, #owner) ~= owner then return false end
redis.call('SET', lock, owner .. step, 'PX', lock_ms)

-- The totals go back as one record, which is quicker to send and to read than a reply for each.
local totals, paces = {}, {}
for i, day in ipairs(days) do
  local books = KEYS[2 * i]
  sweep(books, KEYS[2 * i + 1], now)
  local fields = redis.call('HMGET', books, 'spent', 'day:' .. digits(day), 'value', 'wins', 'held', 'requests',
    'requested_value', 'bids', 'observed', 'pace')
  paces[i] = table.remove(fields)
  for at = 1, #fields do fields[at] = fields[at] or 0 end
  totals[i] = fields
end
return {cmsgpack.pack(totals), paces}
