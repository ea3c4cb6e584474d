# Procedures as users write them: with no keys, read-only, or wrong.
tables:
  accounts:
    columns:
      id: int64
      balance: {type: int64, default: 0}
      note: {type: string, optional: true}
    key: [id]
procedures: [app.lua]
