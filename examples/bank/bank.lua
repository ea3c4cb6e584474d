-- Moves `amount` from one account to another, and returns what the payer has left.
procedure "transfer" {
  params = { "from int64", "to int64", "amount int64" },

  keys = function(k, from, to)
    k:write("accounts", from)
    k:write("accounts", to)
  end,

  run = function(tx, from, to, amount)
    if amount <= 0 then tx:reject("the amount must be positive") end
    local payer = tx:get("accounts", from) or tx:reject("no such account")
    local payee = tx:get("accounts", to) or tx:reject("no such account")
    if payer.balance < amount then tx:reject("insufficient funds") end

    -- Each `get` gives a copy, so putting two copies of one account would create money.
    if from == to then return payer.balance end

    -- Lua's integers wrap around silently.
    if payee.balance > math.maxinteger - amount then tx:reject("the balance would overflow") end

    payer.balance = payer.balance - amount
    payee.balance = payee.balance + amount
    tx:put("accounts", payer)
    tx:put("accounts", payee)
    return payer.balance
  end,
}
