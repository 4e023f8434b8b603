-- Books outcomes, each at most once. A bid has two bits: "its hold is freed" and "its win is booked".
local now, campaigns, lifetimes = tonumber(ARGV[1]), cmsgpack.unpack(ARGV[2]), cmsgpack.unpack(ARGV[3])
local BOOKED, DUPLICATE, AFTER_LOSS, AFTER_WINDOW, AFTER_END, CLOSED = 0, 1, 2, 3, 4, 5
local verdicts = {}

local function settle(books, due, outcomes)
  local closed, ends, swept = unpack(redis.call('HMGET', books, 'closed', 'end', 'swept'))
  -- A caller whose clock is behind must not free a hold that a sweep has freed already.
  local lapsed = math.max(now, tonumber(swept or 0))
  local ended = ends and now > tonumber(ends)
  local totals, measures, freed = {}, {}, {}

  local function flush()
    for field, amount in pairs(totals) do redis.call('HINCRBY', books, field, digits(amount)) end
    for field, amount in pairs(measures) do redis.call('HINCRBYFLOAT', books, field, amount) end
    change_holds(books, due, freed, lapsed)
    totals, measures, freed = {}, {}, {}
  end

  local function add(sums, field, amount)
    if amount ~= 0 then sums[field] = (sums[field] or 0) + amount end
  end

  local function book(outcome)
    local bits, bit, expires, hold, win = KEYS[outcome[1]], outcome[2], outcome[3], outcome[4], outcome[5]
    local was_freed = redis.call('SETBIT', bits, bit, '1') == 1
    if not was_freed then add(freed, expires, -hold) end
    if not win then return was_freed and DUPLICATE or BOOKED end
    if redis.call('SETBIT', bits, bit + 1, '1') == 1 then return DUPLICATE end

    local channel, day, cost, value, margin_cost, margin_value = unpack(win)
    add(totals, 'spent', cost)
    add(totals, 'day:' .. day, cost)
    add(totals, 'wins', 1)
    add(measures, 'value', value)
    add(totals, channel .. ':spent', cost)
    add(totals, channel .. ':wins', 1)
    add(measures, channel .. ':value', value)
    add(measures, channel .. ':margin_cost', margin_cost)
    add(measures, channel .. ':margin_value', margin_value)

    local late = was_freed and AFTER_LOSS or expires <= lapsed and AFTER_WINDOW or ended and AFTER_END
    if late then add(totals, 'late_wins', 1) end
    return late or BOOKED
  end

  local unflushed = 0
  for _, outcome in ipairs(outcomes) do
    verdicts[#verdicts + 1] = closed and CLOSED or book(outcome)
    -- No cost is above its hold, so this keeps every sum below 2^53.
    unflushed = unflushed + outcome[4]
    if unflushed > 2 ^ 52 then
      flush()
      unflushed = 0
    end
  end
  flush()
end

for _, campaign in ipairs(campaigns) do
  settle(KEYS[campaign[1]], KEYS[campaign[1] + 1], campaign[2])
end
for index, seconds in pairs(lifetimes) do
  if redis.call('TTL', KEYS[index]) < seconds then redis.call('EXPIRE', KEYS[index], seconds) end
end
return verdicts
