# How the bohm service runs. After a change:
#
#   bohm check /etc/bohm/bohm.yaml && systemctl restart bohm

# Only this machine can connect. Listening beyond it needs `tokens`, and should have `tls`.
listen: 127.0.0.1:7411

# JSON, /metrics and /healthz.
http: 127.0.0.1:7412

application: app.yaml

# The service may write only under /var/lib/bohm.
storage:
  directory: /var/lib/bohm/data
