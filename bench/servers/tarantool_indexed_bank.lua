-- indexed_bank/ on Tarantool, in memory only. It takes a free port on loopback, and prints
-- "ready ADDRESS".
local entries_of_account = 20

box.cfg {
  listen = "127.0.0.1:0",
  wal_mode = "none",
  checkpoint_interval = 0,
  memtx_memory = 4 * 2 ^ 30,
  readahead = 2 ^ 20,
  feedback_enabled = false,
  log_level = 2,
}

local accounts = box.schema.space.create("accounts", {
  temporary = true,
  format = { { "id", "unsigned" }, { "balance", "unsigned" } },
})
local by_id = accounts:create_index("primary", { type = "hash", parts = { "id" } })
local by_balance = accounts:create_index("by_balance",
  { type = "tree", parts = { "balance" }, unique = false })

local entries = box.schema.space.create("entries", {
  temporary = true,
  format = { { "account", "unsigned" }, { "number", "unsigned" }, { "amount", "unsigned" } },
})
local by_account = entries:create_index("primary",
  { type = "tree", parts = { "account", "number" } })

box.schema.user.grant("guest", "read,write", "space", "accounts")
box.schema.user.grant("guest", "read,write", "space", "entries")
for _, name in ipairs { "open_entries", "statement", "open_balances", "deposit", "digest" } do
  box.schema.func.create(name)
  box.schema.user.grant("guest", "execute", "function", name)
end

function open_entries(first, last)
  box.begin()
  for account = first, last do
    for number = 1, entries_of_account do
      entries:replace { account, number, account % 1000 + number }
    end
  end
  box.commit()
  return last
end

function statement(account)
  local balance, balances = 0, 0
  for _, entry in by_account:pairs(account) do
    balance = balance + entry[3]
    balances = balances + balance
  end
  return balances
end

function open_balances(first, last, count)
  box.begin()
  for id = first, last do accounts:replace { id, id * 7919 % count } end
  box.commit()
  return last
end

function deposit(id, amount)
  return by_id:update(id, { { "+", 2, amount } })[2]
end

function digest(from, to)
  local sum = 0
  for _, account in by_balance:pairs(from, { iterator = "GE" }) do
    if account[2] >= to then break end
    sum = (sum * 31 + account[1] * 7 + account[2]) % 1000000007
  end
  return sum
end

print("ready " .. box.info.listen)
io.stdout:flush()
