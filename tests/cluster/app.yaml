tables:
  cells: {columns: {id: int64, value: int64}, key: [id]}
  journal: {columns: {call: int64, ts: int64, times: int64}, key: [call]}
  counters: {columns: {id: int64, value: int64}, key: [id]}
  blobs: {columns: {id: int64, data: bytes}, key: [id]}
procedures: [app.lua]
