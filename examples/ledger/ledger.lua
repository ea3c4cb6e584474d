local max_text_bytes = 200

local function check_text(tx, what, text)
  if #text > max_text_bytes then tx:reject(what .. " is over " .. max_text_bytes .. " bytes") end
end

-- Money enters and leaves the ledger through accounts that may overdraw.
procedure "open" {
  params = { "id int64", "name string", "may_overdraw bool" },

  keys = function(k, id)
    k:write("accounts", id)
  end,

  run = function(tx, id, name, may_overdraw)
    check_text(tx, "a name", name)
    if tx:get("accounts", id) then tx:reject("the account exists") end
    tx:put("accounts", { id = id, name = name, may_overdraw = may_overdraw })
  end,
}

-- The account with this name, or null.
procedure "find" {
  params = { "name string" },
  read_only = true,

  run = function(tx, name)
    for account in tx:scan("accounts", { index = "by_name", prefix = { name } }) do
      return account
    end
  end,
}

-- Lua's integers wrap around silently, so every sum that could grow goes through this.
local function add(tx, a, b)
  local sum = a + b
  if (sum < a) ~= (b < 0) then tx:reject("a sum would overflow") end
  return sum
end

local function get_account(tx, id)
  return tx:get("accounts", id) or tx:reject("no such account: " .. id)
end

local function put_account(tx, account)
  if account.balance < account.held and not account.may_overdraw then
    tx:reject("insufficient funds: " .. account.name)
  end
  tx:put("accounts", account)
end

-- The one place where a balance changes, so none changes without an entry.
local function post(tx, id, amount, memo)
  local account = get_account(tx, id)
  account.balance = add(tx, account.balance, amount)
  put_account(tx, account)
  tx:put("entries", { account = id, ts = tx.ts, time_us = tx.time_us,
                      amount = amount, balance = account.balance, memo = memo })
end

local max_legs = 100

local function is_integer(value) return math.type(value) == "integer" end

-- The server checks no argument of type `any`, so this does. Returns nothing if all is well.
local function fault_in(legs)
  local form = 'legs are a list such as [{"account": 1, "amount": -5}, ...], in whole numbers'
  if type(legs) ~= "table" then return form end
  local count, seen = 0, {}
  for position, leg in pairs(legs) do
    count = count + 1
    if position ~= count or type(leg) ~= "table" then return form end
    if not is_integer(leg.account) or not is_integer(leg.amount) then return form end
    if leg.amount == 0 then return "a leg's amount cannot be 0" end
    if seen[leg.account] then return "account " .. leg.account .. " has two legs" end
    seen[leg.account] = true
  end
  if count < 2 or count > max_legs then return "a transfer has 2 to " .. max_legs .. " legs" end
end

-- Adds each leg's amount to its account: all of them, or none. The amounts must add up to 0.
procedure "transfer" {
  params = { "legs any", "memo string" },

  keys = function(k, legs)
    if fault_in(legs) then return end  -- `run` says why.
    for _, leg in ipairs(legs) do
      k:write("accounts", leg.account)
      k:write("entries", leg.account, k.ts)
    end
  end,

  run = function(tx, legs, memo)
    local fault = fault_in(legs)
    if fault then tx:reject(fault) end
    check_text(tx, "a memo", memo)

    -- Summed apart, so that the order of the legs does not decide what overflows.
    local paid, received = 0, 0
    for _, leg in ipairs(legs) do
      paid = add(tx, paid, math.min(leg.amount, 0))
      received = add(tx, received, math.max(leg.amount, 0))
    end
    if paid + received ~= 0 then tx:reject("the legs do not add up to 0") end

    for _, leg in ipairs(legs) do post(tx, leg.account, leg.amount, memo) end
  end,
}

local max_page = 1000

-- Up to `count` entries from before the ts `before`, newest first. 0 starts from the newest.
-- If there are more, `next` is the `before` of the following page.
procedure "statement" {
  params = { "account int64", "before int64", "count int64" },
  read_only = true,

  run = function(tx, id, before, count)
    if count < 1 or count > max_page then tx:reject("ask for 1 to " .. max_page .. " entries") end
    get_account(tx, id)

    -- One entry beyond the page tells whether another page follows.
    local range = { prefix = { id }, reverse = true, limit = count + 1 }
    if before ~= 0 then range.to = { id, before } end
    local entries = {}
    for entry in tx:scan("entries", range) do
      if #entries == count then return { entries = entries, next = entries[count].ts } end
      entries[#entries + 1] = entry
    end
    return { entries = entries }
  end,
}

local function change_held(tx, id, amount)
  local account = get_account(tx, id)
  account.held = add(tx, account.held, amount)
  put_account(tx, account)
end

-- Sets `amount` of the payer's money aside for the payee. Returns the id of the hold.
procedure "hold" {
  params = { "payer int64", "payee int64", "amount int64", "memo string" },

  keys = function(k, payer)
    k:write("accounts", payer)
    k:write("holds", k.ts)
  end,

  run = function(tx, payer, payee, amount, memo)
    if amount <= 0 then tx:reject("the amount must be positive") end
    if payer == payee then tx:reject("an account cannot pay itself") end
    check_text(tx, "a memo", memo)
    get_account(tx, payee)
    change_held(tx, payer, amount)
    tx:put("holds", { id = tx.ts, payer = payer, payee = payee, amount = amount, memo = memo })
    return tx.ts
  end,
}

local function release(tx, id)
  local hold = tx:get("holds", id) or tx:reject("no such open hold")
  change_held(tx, hold.payer, -hold.amount)
  tx:delete("holds", id)
  return hold
end

-- Pays `amount` of a hold, and frees the rest.
procedure "settle" {
  params = { "hold int64", "amount int64" },

  run = function(tx, id, amount)
    local hold = release(tx, id)
    if amount < 1 or amount > hold.amount then tx:reject("settle 1 to " .. hold.amount) end
    post(tx, hold.payer, -amount, hold.memo)
    post(tx, hold.payee, amount, hold.memo)
  end,
}

-- Frees all of a hold.
procedure "void" {
  params = { "hold int64" },

  run = function(tx, id)
    release(tx, id)
  end,
}
