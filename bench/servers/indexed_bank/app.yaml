# What `bohm-bench indexed` calls. ../tarantool_indexed_bank.lua is its twin.
tables:
  accounts:
    columns: {id: int64, balance: int64}
    key: [id]
    indexes:
      by_balance: {columns: [balance]}
  entries:
    columns: {account: int64, number: int64, amount: int64}
    key: [account, number]
    ordered: true
procedures: [bank.lua]
