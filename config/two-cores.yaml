# The example bank with every stage pinned. It needs cores 0 and 1.

# Anyone who can reach this address can call any procedure. Port 0 takes a free port.
listen: 127.0.0.1:7411

# The tables and procedures. The path starts from this file's folder.
application: ../examples/bank/app.yaml

# A call is answered once it is on disk. Without this, the data is in memory only.
storage:
  directory: ../data/bank

  # This much log starts a checkpoint. Less makes a restart quicker, and writes the data more often.
  checkpoint_after: 256MiB

stages:
  # One thread, which puts the calls in order and cuts them into batches.
  sequencer: {cores: [0]}

  # Concurrency control inserts a placeholder for each write. It is the lighter stage when
  # procedures are in Lua, so it shares the sequencer's core.
  cc: {threads: 1, cores: [0]}

  # Execution runs the procedures. Threads take the listed cores in turn, so a second thread, from
  # `bohm scale --execution 2`, would run on core 0.
  execution: {threads: 1, cores: [1, 0]}

  # Thread counts change only when `bohm scale` says so.
  balance: manual

# A batch closes as soon as the next stage can take it, or else at this size.
batch: {max_transactions: 2000}
