-- For each account: turn the bids it reports from lease into holds, then size its next lease.
local now, renewals = tonumber(ARGV[1]), cmsgpack.unpack(ARGV[2])
local NOTHING, STALE = {0, 0, 0, '', ''}, {}

local function renew(books, due, renewal)
  local account, attempt, terms, day, want, need, least, reclaim_at, report = unpack(renewal)
  local report_number, kept, holds, counts, requested_value = unpack(report)
  local field = 'lease:' .. account

  sweep(books, due, now)
  local closed, revision, stored = unpack(redis.call('HMGET', books, 'closed', 'revision', field))
  if closed then return NOTHING end
  set_terms(books, revision, terms)

  local lease, last_attempt, last_report = unpack(stored and cmsgpack.unpack(stored) or {0, 0, 0})
  if attempt <= last_attempt then return STALE end
  if report_number > last_report then
    change_holds(books, due, holds, now)
    for name, count in pairs(counts) do redis.call('HINCRBY', books, name, digits(count)) end
    if requested_value > 0 then redis.call('HINCRBYFLOAT', books, 'requested_value', requested_value) end
  end

  local budget, daily_budget, spent, spent_today, held, leased, holders, rate, alignments = unpack(
    redis.call('HMGET', books, 'budget', 'daily_budget', 'spent', 'day:' .. day, 'held', 'leased', 'holders',
      'rate', 'alignments'))
  held, leased = held or '0', leased or '0'
  local own = digits(-lease)
  local room = remainder(budget, spent or '0', held, leased, own)
  if daily_budget ~= '' then room = math.min(room, remainder(daily_budget, spent_today or '0', held, leased, own)) end

  -- A lease is a small share of what is left, so leases shrink towards the end; waiting bids may take it all.
  local sharers = tonumber(holders or 0) + (lease == 0 and 1 or 0)
  local allowed = math.max(0, math.min(want, math.floor(room / (8 * sharers))), math.min(need, room))
  if allowed < least then allowed = 0 end

  -- What the worker kept may be spent by now, so it stays on the books until the worker's next report.
  local booked = math.max(allowed, kept)
  change_lease(books, lease, booked)
  redis.call('HSET', books, field, cmsgpack.pack({booked, attempt, report_number}))
  redis.call('ZADD', due, 'GT', digits(reclaim_at), field)
  return {allowed, room, tonumber(held) + tonumber(leased) - lease, rate or '', alignments or ''}
end

local grants = {}
for i, renewal in ipairs(renewals) do
  grants[i] = renew(KEYS[2 * i - 1], KEYS[2 * i], renewal)
end
return grants
