# A quota: so many units in each period. This one allows 100 a minute:
#
#   bohm call set_quota ada 100 60
#   bohm call take ada 30
tables:
  quotas:
    columns:
      name: string
      allowance: int64
      period_us: int64
      used: {type: int64, default: 0}        # In the current period,
      started_us: {type: int64, default: 0}  # which began at this time.
    key: [name]
procedures: [quota.lua]
