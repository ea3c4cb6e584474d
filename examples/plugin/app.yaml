# A rate limiter, as a native plugin. In this folder, with bohm installed:
#
#   c++ -std=c++20 -O2 -shared -fPIC limiter.cc -o limiter.so
#
# Then serve this application, and:
#
#   bohm call set_limit alice 100 10    # bursts of 100, refilled at 10 a second
#   bohm call take alice 30
#   bohm call available alice
tables:
  buckets:
    columns:
      name: string
      capacity: int64
      per_second: float64
      tokens: float64
      counted_us: int64   # When `tokens` was right.
    key: [name]
procedures: [limiter.so]
