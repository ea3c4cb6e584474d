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
  events:
    columns: {topic: string, ts: int64, size: int64}
    key: [topic, ts]
    ordered: true
    indexes:
      by_size: {columns: [size]}
procedures: [probe.so]
