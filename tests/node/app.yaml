tables:
  accounts:
    columns: {id: int64, owner: {type: string, default: ""}, balance: {type: int64, default: 0}}
    key: [id]
    indexes:
      by_owner: {columns: [owner]}
  things:
    columns:
      id: int64
      __proto__: {type: string, optional: true}
      constructor: {type: float64, default: 1.5}
      blob: {type: bytes, optional: true}
      flag: {type: bool, default: true}
    key: [id]
procedures: [bank.lua, app.lua]
