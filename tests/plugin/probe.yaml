tables:
  things:
    columns:
      id: int64
      count: {type: int64, default: 7}
      label: {type: string, optional: true}
    key: [id]
  others:
    columns: {id: int64}
    key: [id]
procedures: [probe.so]
