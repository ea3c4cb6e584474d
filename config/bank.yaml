# Serves the example bank on any machine: the stages spread over the cores that there are.
#
#   build/bohm serve config/bank.yaml
listen: 127.0.0.1:7411
application: ../examples/bank/app.yaml
storage:
  directory: ../data/bank
