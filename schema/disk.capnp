# The records of the log and of checkpoints, besides Batch. docs/formats.md says how they are laid
# in files. Each is a message of one segment, with no segment table.

@0xd3c5a1f08be2746b;

using Cxx = import "/capnp/c++.capnp";
$Cxx.namespace("bohm::schema::disk");

struct Application {
  # In force for the batches, or the rows, that follow it.

  tables @0 :List(Table);
  tableNumbers @1 :UInt32;  # How many have been given out. Number 0 is the table of ids.
  files @2 :List(File);

  procedures @3 :List(Text);
  # What a transaction's `procedure` counts in. A later release may number them otherwise.

  generation @4 :UInt64;
  # How many changes have led to it. A record with the same number as the one before changes nothing
  # but `procedures`.

  struct Table {
    number @0 :UInt16;  # A table that keeps its number keeps its rows.
    name @1 :Text;
    columns @2 :List(Column);
    key @3 :List(Text);
    ordered @4 :Bool;
    indexes @5 :List(Index);  # Their entries are not stored, but made from the rows.
  }

  struct Index {
    name @0 :Text;
    columns @1 :List(Text);
    unique @2 :Bool;
  }

  struct Column {
    name @0 :Text;
    type @1 :UInt8;  # The kind of its values, as Batch.arguments numbers them.
    optional @2 :Bool;
    default @3 :Data;  # One packed value.
  }

  struct File {
    name @0 :Text;
    content @1 :Data;
    isPlugin @2 :Bool;  # Otherwise it is Lua.
  }
}

struct Outcomes {
  # How an earlier batch came out. The last batches before a crash have none.

  firstTs @0 :UInt64;
  digest @1 :UInt64;  # The sum of its transactions' digests.
  marks @2 :Data;     # The low byte of each of those, to tell which one differs.
}

struct Rows {
  table @0 :UInt16;
  count @1 :UInt32;

  records @2 :Data;
  # For each row its key record, then its other record, each behind its size in LEB128.
}

struct Clock {
  # As in the last batch before a checkpoint.
  timeUs @0 :Int64;
  idsExpireUs @1 :Int64;
}
