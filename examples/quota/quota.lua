local us_per_second = 1000000

-- Creates or changes a quota. What has been used in the current period still counts.
procedure "set_quota" {
  params = { "name string", "allowance int64", "period_seconds int64" },

  keys = function(k, name)
    k:write("quotas", name)
  end,

  run = function(tx, name, allowance, period_seconds)
    if allowance < 0 then tx:reject("the allowance must not be negative") end

    -- Lua's integers wrap around silently.
    if period_seconds < 1 or period_seconds > math.maxinteger // us_per_second then
      tx:reject("the period is out of range")
    end
    local quota = tx:get("quotas", name) or { name = name, allowance = 0, period_us = 0 }
    quota.allowance = allowance
    quota.period_us = period_seconds * us_per_second
    tx:put("quotas", quota)
  end,
}

-- Uses `amount` of a quota, and returns what is left. A period begins with its first use.
procedure "take" {
  params = { "name string", "amount int64" },

  keys = function(k, name)
    k:write("quotas", name)
  end,

  run = function(tx, name, amount)
    if amount <= 0 then tx:reject("the amount must be positive") end
    local quota = tx:get("quotas", name) or tx:reject("no such quota")

    -- `tx.time_us` is the server's clock, fixed when the call was sequenced.
    if quota.used == 0 or tx.time_us - quota.started_us >= quota.period_us then
      quota.started_us = tx.time_us
      quota.used = 0
    end

    -- Not `used + amount > allowance`: that sum can wrap around.
    if amount > quota.allowance - quota.used then tx:reject("over quota") end
    quota.used = quota.used + amount
    tx:put("quotas", quota)
    return quota.allowance - quota.used
  end,
}
