-- Account 0 counts the tickets. Which row a call writes depends on every call before it.
procedure "ticket" {
  params = { "amount int64" },
  run = function(tx, amount)
    local counter = tx:get("accounts", 0) or { id = 0, balance = 0 }
    counter.balance = counter.balance + 1
    tx:put("accounts", counter)
    tx:put("accounts", { id = counter.balance, balance = amount })
    return counter.balance
  end,
}

procedure "total" {
  params = { "last int64" },
  read_only = true,
  run = function(tx, last)
    local sum = 0
    for id = 1, last do sum = sum + (tx:get("accounts", id) or { balance = 0 }).balance end
    return sum
  end,
}

procedure "version" {
  params = {},
  keys = function() end,
  run = function() return "old" end,
}

-- A test finds the line of each mistake by its name.
local mistakes = {
  endless_loop = function() while true do end end,
  caught_loop = function() while true do pcall(function() while true do end end) end end,
  recursion = function() local function down() return 1 + down() end return down() end,
  allocation = function() local text = "x" while true do text = text .. text end end,
  late_error = function() error("after one write") end,
  misspelt = function(tx) tx:put("accounts", { id = 2, balanse = 1 }) end,
  fraction = function(tx) tx:put("accounts", { id = 2, balance = 1 / 2 }) end,
  file = function() return io.open("app.lua") end,
  clock = function() return os.time() end,
  bytecode = function() return load("return 1") end,
  cycle = function() local list = {} list[1] = list return list end,
}

local function write_around(tx, mistake)
  tx:put("accounts", { id = 1, balance = -1 })
  local result = mistakes[mistake](tx)
  tx:put("accounts", { id = 2, balance = -1 })
  return result
end

procedure "declared" {
  params = { "mistake string" },
  keys = function(k)
    k:write("accounts", 1)
    k:write("accounts", 2)
  end,
  run = write_around,
}

procedure "undeclared" { params = { "mistake string" }, run = write_around }

procedure "reader" { params = { "mistake string" }, read_only = true, run = write_around }
