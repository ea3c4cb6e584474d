# What a cluster keeps in etcd. Each value is one message in the standard framing, under the prefix
# /bohm/NAME/:
#
#   state/identity        Identity   Written once, by the first server.
#   state/leader          Server     Under the leader's lease. Its creation revision is the epoch.
#   state/head            Mark       The last key of the log.
#   state/floor           Mark       The last key that has been trimmed.
#   servers/ADDRESS       Server     Under that server's lease.
#   log/POSITION-OFFSET   Part       Both numbers have 20 digits.
#
# A position names a state: it is the last `ts` plus the number of changes to the application. An
# offset is what the log has taken in etcd up to and with that key, so it rises with every key.
#
# A part is written together with the head, on the condition that the epoch is the writer's and the
# head is as the writer left it. A server becomes the leader on the condition that there is none and
# the head is as it has read it.

@0xe1b7c3d94a6f2058;

using Cxx = import "/capnp/c++.capnp";
$Cxx.namespace("bohm::schema::cluster");

struct Identity {
  format @0 :UInt32;
  id @1 :UInt64;   # Random. The directories of its servers have it too.
  seeded @2 :Bool;  # It began with a lone server's data, which the log does not have.
}

struct Mark {
  position @0 :UInt64;
  offset @1 :UInt64;
  ts @2 :UInt64;    # Only of the head, as is the next.
  epoch @3 :Int64;  # Of its writer.
}

struct Server {
  address @0 :Text;
  http @1 :Text;        # Empty if it has none.
  secret @2 :Text;      # The token for which it sends a backup, and does nothing else.
  position @3 :UInt64;  # What its own disk has.
  ts @4 :UInt64;
}

struct Part {
  # A piece of one Entry, compressed with Zstandard. Only the key of the last has the position that
  # the entry leads to. An entry that lacks its last part was never committed.

  begin @0 :UInt64;  # The position that the entry goes on from.
  index @1 :UInt32;  # Counted from 0.
  last @2 :Bool;
  data @3 :Data;
}

struct Entry {
  # What was synced at once.

  records @0 :List(Record);

  struct Record {
    kind @0 :UInt32;  # As in a log file, with its bytes: an application, a batch, or outcomes.
    bytes @1 :Data;
    position @2 :UInt64;  # That it leads to. Zero for outcomes.

    procedures @3 :List(Text);
    # Of a batch: the names of those that it calls, each at its number. So servers of different
    # releases can follow each other.
  }
}
