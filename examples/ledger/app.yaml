# A double-entry ledger. docs/tutorial.md builds it step by step.
#
#   bohm call open 1 bank true
#   bohm call open 2 ada false
#   bohm call transfer '[{"account": 1, "amount": -100}, {"account": 2, "amount": 100}]' deposit
#   bohm call find ada
#   bohm call statement 2 0 20
procedures: [ledger.lua]
tables:
  accounts:
    columns:
      id: int64
      name: string
      may_overdraw: bool
      balance: {type: int64, default: 0}  # In the smallest unit, such as cents.
      held: {type: int64, default: 0}     # The sum of its open holds.
    key: [id]
    indexes:
      by_name: {columns: [name], unique: true}
  entries:
    columns:
      account: int64
      ts: int64       # The legs of one transfer share it.
      time_us: int64
      amount: int64
      balance: int64  # Just after this entry.
      memo: string
    key: [account, ts]
    ordered: true
  holds:
    columns:
      id: int64       # The ts of the call that placed it.
      payer: int64
      payee: int64
      amount: int64
      memo: string
    key: [id]
    indexes:
      by_payer: {columns: [payer]}
