tables:
  things:
    columns:
      name: string
      text: {type: string, optional: true}
      count: {type: int64, default: 7}
      level: {type: float64, optional: true}
      tag: {type: bytes, optional: true}
    key: [name]
  words:
    columns: {word: string}
    key: [word]
  people:
    columns: {id: int64, email: string}
    key: [id]
    indexes: {by_email: {columns: [email], unique: true}}
  accounts:
    columns: {id: int64, owner: {type: string, default: ""}}
    key: [id]
procedures: [app.lua]
