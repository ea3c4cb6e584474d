# A bank. Open an account with the built-in `put`, then move money with `transfer`:
#
#   bohm call put accounts '{"id": 1, "owner": "a", "balance": 1000}'
#   bohm call put accounts '{"id": 2, "owner": "b"}'
#   bohm call transfer 1 2 50
tables:
  accounts:
    columns:
      id: int64
      owner: {type: string, default: ""}
      balance: {type: int64, default: 0}
    key: [id]
procedures: [bank.lua]
