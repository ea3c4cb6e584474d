# What a client and a server say to each other.
#
# A connection is TCP, with TLS if the server has a certificate. Each side sends Cap'n Proto messages
# in the standard stream framing (a segment table, then the segments; not packed). The client sends
# Requests and the server sends Responses. Only a server with tokens asks for a greeting.
#
# A client may send many requests without waiting. They take effect, and are answered, in the order
# sent. A request gets one response or several: every one but the last has `more` set.

@0xb732640bc2fd975e;

using Cxx = import "/capnp/c++.capnp";
$Cxx.namespace("bohm::schema");

const maxRequestBytes :UInt32 = 8388608;
# The most that the segments of one request may hold. A larger one ends the connection.

const maxResponseBytes :UInt32 = 134217728;
# The most that the segments of one response hold.

const maxSegments :UInt32 = 512;
# The most segments in one message.

const maxValueDepth :UInt32 = 32;
# How deep lists and maps may nest in an argument or a result.

const maxIdBytes :UInt32 = 256;
# The longest `id` of a call.

struct Request {
  union {
    none @0 :Void;
    # Gets an error, as does a member that the server does not know.

    calls @1 :List(Call);
    # Gets `outcomes`: over all its responses, one for each call, in the same order.

    describe @2 :Void;  # Gets `application`.
    status @3 :Void;    # Gets `status`.
    scale @4 :Scale;    # Gets `status`, once the stages run as asked.
    dump @5 :Dump;      # Gets `rows`, as many times as it takes.
    apply @6 :Apply;    # Gets `applied`.

    checkpoint @10 :Void;
    # Gets `checkpointed`, once the server has a checkpoint of all that was answered before.

    backup @11 :Void;
    # Gets `backup`, as many times as it takes. End to end, the pieces are a checkpoint file (see
    # docs/formats.md) that has every call answered before this request was sent.

    authenticate @12 :Text;
    # A token's secret. Gets `authenticated`. If the server has tokens, this must be the first request,
    # or the connection ends with `unauthenticated`. Others may follow it without waiting.
  }

  unordered @7 :Bool;
  # These calls need not take effect before later ones of the connection. They are still answered in
  # order. It makes calls of a procedure that declares no keys cheaper.

  past @8 :Bool;
  at @9 :UInt64;
  # With `past`, calls and dumps read the state just after the transaction `at`. The calls must be
  # of `get` or of read-only procedures.

  stale @13 :Bool;
  # A follower may answer from the state that it has reached, whose `ts` it gives. That is for `get`,
  # read-only procedures, `describe`, `dump` and `backup`. It serves `status`, `scale` and
  # `checkpoint` in any case, and answers everything else with `not_leader` or `no_leader`.
}

struct Response {
  more @0 :Bool;
  # Another response to the same request follows.

  union {
    error @1 :Problem;
    # The request had no effect. With the codes `bad_frame`, `too_many_connections`, `unauthenticated`,
    # `tls_required`, `idle`, `not_leader` and `no_leader`, the server then closes the connection, and
    # runs nothing that it has not answered. These may come when no request is waiting, and after some
    # of a request's outcomes.

    outcomes @2 :List(Outcome);
    # While calls wait for theirs, an empty list comes every second or two, to show that the server
    # lives.

    application @3 :Application;
    status @4 :Status;
    rows @5 :Rows;
    applied @6 :Applied;
    checkpointed @7 :Checkpointed;
    backup @8 :Data;
    authenticated @9 :Void;
  }
}

struct Problem {
  code @0 :Text;    # For programs, and stable. docs/protocol.md lists them.
  reason @1 :Text;  # For people.

  # With `not_leader`: where the leader listens, and where it takes HTTP, if it does.
  leader @2 :Text;
  leaderHttp @3 :Text;
}

struct Value {
  union {
    null @0 :Void;
    bool @1 :Bool;
    int64 @2 :Int64;
    float64 @3 :Float64;  # Finite.
    string @4 :Text;      # UTF-8.
    bytes @5 :Data;
    list @6 :List(Value);
    map @7 :List(Field);  # A row is a map from column names.
  }

  struct Field {
    name @0 :Text;
    value @1 :Value;
  }
}

struct Call {
  procedure @0 :Text;
  args @1 :List(Value);

  fromJson @2 :Bool;
  # The arguments were JSON, which has no bytes. Where a parameter or a built-in procedure's column
  # takes bytes, a string is then read as base64. Without this flag such a string is refused.

  id @3 :Text;
  # Unless it is empty, the call takes effect once, for as long as the server keeps ids. Sent again,
  # it gets its first outcome, `ts` included. With another procedure or other arguments it is refused
  # as `id_reused`. A call that runs on a snapshot has no effect, and its id is ignored.
  # Each token has its own ids.
}

struct Outcome {
  status @0 :Kind;

  ts @1 :UInt64;
  # The call's place in the serial order, counted from 1. Zero if it was never sequenced. A read of
  # a snapshot has the `ts` of the last transaction that it saw. Not every number is some call's.

  result @2 :Value;     # Of a committed call. Left out when null.
  problem @3 :Problem;  # Of any other.

  enum Kind {
    refused @0;    # Never sequenced. No effect.
    committed @1;  # It ran, with all of its effects.
    rejected @2;   # The procedure said no, or a unique index did. No effect.
    failed @3;     # The procedure has a bug, or ran out of budget. No effect.
    unknown @4;    # The log failed under it. After a restart it has all of its effects, or none.
  }
}

struct Scale {
  # Thread counts. Zero leaves a stage as it is. Any other count turns balancing to manual.
  cc @0 :UInt32;
  execution @1 :UInt32;

  auto @2 :Bool;
  # Lets the server choose the counts from now on. Both counts must then be zero.
}

struct Status {
  ts @0 :UInt64;        # Every call up to here has been executed.
  role @1 :Text;        # "single", "leader" or "follower"
  versions @2 :UInt64;  # Held in memory, current or not.
  connections @3 :UInt32;
  autoBalance @4 :Bool;

  gateway @5 :Stage;
  sequencer @6 :Stage;
  cc @7 :Stage;
  execution @8 :Stage;

  oldestTs @9 :UInt64;  # The earliest state that can still be read.

  memoryBytes @10 :UInt64;       # What rows, their versions and the indexes take.
  memoryLimitBytes @11 :UInt64;
  memoryFull @12 :Bool;          # Calls that may add data are being refused.

  trials @13 :List(Trials);  # For each procedure that declares no keys.

  storage @14 :Storage;  # Left out if the data is in memory only.

  watermarkLag @15 :UInt64;
  # How many transactions have been sequenced since the oldest state that is still being read, by a
  # batch or a snapshot.

  calls @16 :List(Calls);  # For each procedure, and under an empty name for those of none.

  # From when a call is taken in until its answer is ready.
  sequencedSeconds @17 :Histogram;
  snapshotSeconds @18 :Histogram;

  batchSizes @19 :Histogram;

  cluster @20 :Cluster;  # Left out for a lone server.

  struct Cluster {
    name @0 :Text;
    leader @1 :Text;       # Its address. Empty if there is none.
    trouble @2 :Text;      # Why there is none, or why this server cannot follow it. Mostly empty.
    lag @3 :UInt64;        # How many transactions of the log this server has yet to execute.
    logBytes @4 :UInt64;   # What the log takes in etcd.
    servers @5 :List(Server);  # Those that are alive, as they last said.

    struct Server {
      address @0 :Text;
      lag @1 :UInt64;  # How many transactions of the log are not yet on its own disk.
    }
  }

  struct Storage {
    checkpointTs @0 :UInt64;    # Of the newest checkpoint. Zero if there is none.
    logBytes @1 :UInt64;        # Written since that was begun: what a restart would replay.
    checkpointing @2 :Bool;     # One is being written.
    log @3 :Stage;              # Waiting for the disk does not count as busy.
    syncSeconds @4 :Histogram;  # Of the log's writes, each with its sync.
    failure @5 :Text;           # Why writes are refused. Empty while the log works.
  }

  struct Calls {
    # How many have been answered in each way, since the start.
    procedure @0 :Text;
    committed @1 :UInt64;
    rejected @2 :UInt64;
    failed @3 :UInt64;
    refused @4 :UInt64;
    unknown @5 :UInt64;
  }

  struct Histogram {
    # Of all values since the start.
    bounds @0 :List(Float64);  # Rising.
    counts @1 :List(UInt64);   # Of those up to each bound and over the one before; then of the rest.
    sum @2 :Float64;
  }

  struct Trials {
    procedure @0 :Text;
    misses @1 :UInt64;  # How often a call went on to write what its trial run had not.
  }

  struct Stage {
    threads @0 :UInt32;
    cores @1 :List(UInt32);  # The core of each thread. Empty if they are not pinned.

    busy @2 :Float64;
    # The share of the last second or so that its threads worked, on average: 0 to 1.

    cpuSeconds @3 :Float64;  # All the processor time that the stage has used.
    queue @4 :UInt64;        # The calls that it has been given and has yet to finish with.
  }
}

struct Dump {
  # Reads every row of a table, in no particular order, from one snapshot. The snapshot has every
  # call that was answered before this request was sent.
  table @0 :Text;
}

struct Rows {
  ts @0 :UInt64;               # Of the snapshot.
  columns @1 :List(Text);
  rows @2 :List(List(Value));  # Each has one value for each column.
}

struct Apply {
  # Replaces the application, at one point in the serial order. On any error nothing changes.

  files @0 :List(File);
  # The application file, then each Lua file that it names, under that name. Native plugins are
  # never sent: the server reads them from its own disk.

  dryRun @1 :Bool;     # Only says what would change.
  allowDrop @2 :Bool;  # Allows changes that lose data.

  struct File {
    name @0 :Text;
    text @1 :Text;
  }
}

struct Applied {
  ts @0 :UInt64;           # The last transaction under the old application. Zero in a dry run.
  changes @1 :List(Text);  # For people, a line each. Empty if nothing differs.
}

struct Checkpointed {
  ts @0 :UInt64;  # The last transaction in it.
  bytes @1 :UInt64;
}

struct Application {
  tables @0 :List(Table);
  procedures @1 :List(Procedure);

  struct Table {
    name @0 :Text;
    columns @1 :List(Column);
    key @2 :List(Text);
    ordered @3 :Bool;
    indexes @4 :List(Index);
  }

  struct Index {
    name @0 :Text;
    columns @1 :List(Text);
    unique @2 :Bool;
  }

  struct Column {
    name @0 :Text;
    type @1 :Type;
    optional @2 :Bool;
    default @3 :Value;  # Null if there is none.
  }

  struct Procedure {
    name @0 :Text;
    params @1 :List(Parameter);
    variadic @2 :Bool;  # The last parameter stands for one argument or several.
    readOnly @3 :Bool;
    declaresKeys @4 :Bool;
  }

  struct Parameter {
    name @0 :Text;
    type @1 :Type;
  }

  enum Type {
    any @0;  # Only for a parameter.
    bool @1;
    int64 @2;
    float64 @3;
    string @4;
    bytes @5;
  }
}
