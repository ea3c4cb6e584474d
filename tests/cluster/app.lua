-- history.cc has the serial model of `mix`, `chase` and `look`.
local cells, prime = 8, 1000003

local function value_of(tx, name, id) return (tx:get(name, id) or { value = 0 }).value end

-- The result depends on the order of all earlier calls. The journal says which took effect, and where.
local function mix(tx, call, from, to)
  local value = (31 * value_of(tx, "cells", from) + 17 * value_of(tx, "cells", to) + call) % prime
  if value % 10 == 0 then tx:reject("a round number") end
  tx:put("cells", { id = to, value = value })
  local times = (tx:get("journal", call) or { times = 0 }).times
  tx:put("journal", { call = call, ts = tx.ts, times = times + 1 })
  return value
end

procedure "mix" {
  params = { "call int64", "from int64", "to int64" },
  keys = function(k, call, _, to)
    k:write("cells", to)
    k:write("journal", call)
  end,
  run = mix,
}

procedure "chase" {
  params = { "call int64", "from int64" },
  run = function(tx, call, from) return mix(tx, call, from, value_of(tx, "cells", from) % cells) end,
}

local function look(tx)
  local digest = 0
  for id = 0, cells - 1 do digest = (31 * digest + value_of(tx, "cells", id)) % prime end
  return digest
end

procedure "look" { params = {}, read_only = true, run = look }
procedure "look_in_turn" { params = {}, keys = function() end, run = look }

-- The result shows how often, and in which order, it has run.
procedure "count" {
  params = { "id int64" },
  keys = function(k, id) k:write("counters", id) end,
  run = function(tx, id)
    local value = value_of(tx, "counters", id) + 1
    tx:put("counters", { id = id, value = value })
    return value
  end,
}

procedure "counted" {
  params = { "id int64" },
  read_only = true,
  run = function(tx, id) return value_of(tx, "counters", id) end,
}

-- Time and chance must reach a follower as the leader had them.
procedure "roll" {
  params = { "id int64" },
  run = function(tx, id) tx:put("counters", { id = id, value = tx.time_us + tx:random(1, 1 << 40) }) end,
}
