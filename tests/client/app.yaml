# What the tests of the client and of the command line run against.
tables:
  accounts:
    columns: {id: int64, balance: int64}
    key: [id]
  notes:
    columns:
      name: string
      text: {type: string, optional: true}
    key: [name]
  samples:
    columns:
      tag: bytes
      at: int64
      level: {type: float64, default: 0}
      valid: {type: bool, default: true}
    key: [tag, at]
procedures: [app.lua]
