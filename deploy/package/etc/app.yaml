# The tables and procedures of the bohm service. It applies this file each time that it starts, so
# make lasting changes here. To put them into effect while it serves:
#
#   bohm apply /etc/bohm/app.yaml
#
# /usr/share/bohm/examples has whole applications to copy. A small one looks like this:
#
#   tables:
#     accounts:
#       columns: {id: int64, balance: {type: int64, default: 0}}
#       key: [id]
#   procedures: [bank.lua]
tables: {}
