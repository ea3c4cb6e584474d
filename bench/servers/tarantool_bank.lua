-- examples/bank on Tarantool, in memory only. Run it in an empty directory. It takes a free port on
-- loopback, and prints "ready ADDRESS".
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

-- Returns what the payer has left, or nothing for a rejection.
function transfer(from, to, amount)
  local payer, payee = by_id:get(from), by_id:get(to)
  if amount <= 0 or payer == nil or payee == nil then return end
  local held = payer[2]
  if held < amount then return end
  if from == to then return held end
  box.begin()
  accounts:replace { from, held - amount }
  accounts:replace { to, payee[2] + amount }
  box.commit()
  return held - amount
end

function open_accounts(first, last, balance)
  box.begin()
  for id = first, last do accounts:replace { id, balance } end
  box.commit()
end

function balances(first, last)
  local held = {}
  for id = first, last do held[#held + 1] = by_id:get(id)[2] end
  return unpack(held)
end

box.schema.user.grant("guest", "read,write", "space", "accounts")
for _, name in ipairs { "transfer", "open_accounts", "balances" } do
  box.schema.func.create(name)
  box.schema.user.grant("guest", "execute", "function", name)
end

print("ready " .. box.info.listen)
io.stdout:flush()
