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
  local words, count = {}, 0
  for id = tonumber(args[1]), tonumber(args[2]) do
    words[count + 1], words[count + 2] = string.format("account:%d", id), args[3]
    count = count + 2
  end
  redis.call("MSET", unpack(words))
  return {}
end)

redis.register_function("balances", function(_, args)
  local first, keys = tonumber(args[1]), {}
  for id = first, tonumber(args[2]) do keys[id - first + 1] = string.format("account:%d", id) end
  local balances = redis.call("MGET", unpack(keys))
  for at = 1, #balances do balances[at] = tonumber(balances[at]) end
  return balances
end)
