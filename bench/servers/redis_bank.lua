#!lua name=bank
-- examples/bank as a library of Redis functions. An account is one key that holds an integer, which
-- is the fastest and smallest form that Redis has for it.

-- Returns what the payer has left, or an empty list for a rejection.
redis.register_function("transfer", function(keys, args)
  local amount = tonumber(args[1])
  local held = redis.call("MGET", keys[1], keys[2])
  if amount <= 0 or not held[1] or not held[2] or tonumber(held[1]) < amount then return {} end
  redis.call("INCRBY", keys[2], args[1])
  return redis.call("DECRBY", keys[1], args[1])
end)

redis.register_function("open_accounts", function(_, args)
  for id = tonumber(args[1]), tonumber(args[2]) do redis.call("SET", "account:" .. id, args[3]) end
  return {}
end)

redis.register_function("balances", function(_, args)
  local balances = {}
  for id = tonumber(args[1]), tonumber(args[2]) do
    balances[#balances + 1] = tonumber(redis.call("GET", "account:" .. id))
  end
  return balances
end)
