-- bench/servers/indexed.cc says what each of these must do.
local entries_of_account = 20

procedure "open_entries" {
  params = { "first int64", "last int64", "accounts int64" },
  keys = function(k, first, last)
    for account = first, last do
      for number = 1, entries_of_account do k:write("entries", account, number) end
    end
  end,
  run = function(tx, first, last)
    for account = first, last do
      for number = 1, entries_of_account do
        tx:put("entries", { account = account, number = number, amount = account % 1000 + number })
      end
    end
    return last
  end,
}

procedure "statement" {
  params = { "account int64" },
  keys = function() end,
  run = function(tx, account)
    local balance, balances = 0, 0
    for entry in tx:scan("entries", { prefix = { account } }) do
      balance = balance + entry.amount
      balances = balances + balance
    end
    return balances
  end,
}

procedure "open_balances" {
  params = { "first int64", "last int64", "accounts int64" },
  keys = function(k, first, last)
    for id = first, last do k:write("accounts", id) end
  end,
  run = function(tx, first, last, accounts)
    for id = first, last do tx:put("accounts", { id = id, balance = id * 7919 % accounts }) end
    return last
  end,
}

procedure "deposit" {
  params = { "id int64", "amount int64" },
  keys = function(k, id) k:write("accounts", id) end,
  run = function(tx, id, amount)
    local account = tx:get("accounts", id)
    account.balance = account.balance + amount
    tx:put("accounts", account)
    return account.balance
  end,
}

procedure "digest" {
  params = { "from int64", "to int64" },
  keys = function() end,
  run = function(tx, from, to)
    local digest = 0
    for account in tx:scan("accounts", { index = "by_balance", from = { from }, to = { to } }) do
      digest = (digest * 31 + account.id * 7 + account.balance) % 1000000007
    end
    return digest
  end,
}
