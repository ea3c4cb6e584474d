# A batch: a stretch of the serial order. The sequencer builds it once, and every worker reads those
# same bytes. The state of the database is a function of its batches alone.

@0x9612a4089aa15e60;

using Cxx = import "/capnp/c++.capnp";
$Cxx.namespace("bohm::schema");

struct Batch {
  firstTs @0 :UInt64;  # The timestamp of the first transaction. The others count on from it.
  timeUs @1 :Int64;    # What `tx.time_us` reads: microseconds since 1970. It never goes back.
  seed @2 :UInt64;     # With a transaction's timestamp, fixes what `tx:random` draws.

  idsExpireUs @5 :Int64;
  # An id whose call had an earlier `timeUs` than this is forgotten. It never goes back.

  transactions @3 :List(Transaction);

  arguments @4 :Data;
  # The arguments of all the transactions, checked and packed end to end. The packing takes a third
  # of the room of a List(Value), and is read with no pointer to follow. A value is one byte for its
  # kind, then little-endian:
  #
  #   0 null                  nothing
  #   1 bool, 2 int64,
  #   3 float64               8 bytes
  #   4 string, 5 bytes       a 4-byte size, then that many bytes
  #   6 list                  a 4-byte size, then that many bytes of values
  #   7 map                   as a list, of names (strings) and values in turn

  struct Transaction {
    procedure @0 :UInt32;       # Its place in the `procedures` of disk.capnp's Application.
    argumentsBegin @1 :UInt32;  # Where its values lie in `arguments`.
    argumentsEnd @2 :UInt32;
    keys @3 :KeySource;
    once @4 :Once;
  }

  enum Once {
    no @0;

    remember @1;
    # The call has an id, which follows the arguments as one more value of bytes: 8 that are a hash
    # of the procedure's name and the arguments as sent, then the id. If the id is known, the
    # transaction repeats that outcome. Otherwise it runs, and its outcome is kept.

    recall @2;
    # Likewise, but the call cannot run. Its arguments are the status, the code and the reason that
    # it gets if its id is not known.
  }

  enum KeySource {
    procedure @0;  # The procedure's `keys` gives them.

    guess @1;
    # They follow the arguments and any id, as one more value of bytes. For each key that holds three
    # numbers of 2 bytes, then the record: its table, a bit for each of its columns that is to hold
    # the transaction's timestamp, and the record's size. If the transaction would commit a write to
    # any other key, it has no effect, and its call comes again in a later batch.

    rehearsal @2;  # Likewise, but to write another key fails the call.
  }
}
