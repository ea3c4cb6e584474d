-- examples/bank on Tarantool: `tarantool tarantool_bank.lua [WAL_MODE]`. With no mode, or "none",
-- it is in memory only. Otherwise its data is in the current directory. It takes a free port on
-- loopback, and prints "ready ADDRESS".
local wal_mode = arg[1] or "none"
local durable = wal_mode ~= "none"

box.cfg {
  listen = "127.0.0.1:0",
  wal_mode = wal_mode,
  checkpoint_interval = 0,
  memtx_memory = 4 * 2 ^ 30,
  readahead = 2 ^ 20,
  net_msg_max = durable and 8192 or nil,  -- The default of 768 would limit the calls in one sync.
  feedback_enabled = false,
  log_level = 2,
}

box.once("bank", function()
  box.schema.space.create("accounts", {
    temporary = not durable,
    format = { { "id", "unsigned" }, { "balance", "unsigned" } },
  }):create_index("primary", { type = "hash", parts = { "id" } })

  box.schema.user.grant("guest", "read,write", "space", "accounts")
  for _, name in ipairs { "transfer", "open_accounts", "balances", "checkpoint" } do
    box.schema.func.create(name)
    box.schema.user.grant("guest", "execute", "function", name)
  end
end)

local accounts = box.space.accounts
local by_id = accounts.index.primary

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

-- Returns the snapshot's size in bytes.
function checkpoint()
  box.snapshot()
  return require("fio").stat(string.format("%020d.snap", box.info.signature)).size
end

-- As bohm's does, a clean stop leaves nothing to replay.
if durable then box.ctl.on_shutdown(checkpoint) end

print("ready " .. box.info.listen)
io.stdout:flush()
