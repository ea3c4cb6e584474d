#include "actors/etcd/messages.h"

#include <protozero/pbf_reader.hpp>
#include <protozero/pbf_writer.hpp>

namespace bohm::etcd {
namespace {

using Reader = protozero::pbf_reader;
using Writer = protozero::pbf_writer;
using Tag = protozero::pbf_tag_type;

// The fields that we use, by their names and numbers in etcd's rpc.proto and kv.proto.
// clang-format off
struct ResponseHeader { enum : Tag { revision = 3 }; };
struct KeyValue { enum : Tag { key = 1, create_revision = 2, mod_revision = 3, value = 5 }; };
struct KeyRange { enum : Tag { key = 1, range_end = 2 }; };  // How each request for a range begins.
struct RangeRequest { enum : Tag { limit = 3, keys_only = 8 }; };
struct RangeResponse { enum : Tag { kvs = 2 }; };
struct PutRequest { enum : Tag { key = 1, value = 2, lease = 3 }; };
struct Compare { enum : Tag { target = 2, key = 3, create_revision = 5, mod_revision = 6 }; };
struct CompareTarget { enum : std::int32_t { create = 1, mod = 2 }; };
struct RequestOp { enum : Tag { request_range = 1, request_put = 2, request_delete_range = 3 }; };
struct ResponseOp { enum : Tag { response_range = 1 }; };
struct TxnRequest { enum : Tag { compare = 1, success = 2, failure = 3 }; };
struct TxnResponse { enum : Tag { header = 1, succeeded = 2, responses = 3 }; };
struct CompactionRequest { enum : Tag { revision = 1 }; };
struct LeaseGrantRequest { enum : Tag { ttl = 1 }; };
struct LeaseRequest { enum : Tag { id = 1 }; };  // LeaseRevoke and LeaseKeepAlive.
struct LeaseResponse { enum : Tag { id = 2, ttl = 3 }; };  // LeaseGrant and LeaseKeepAlive.
struct WatchRequest { enum : Tag { create_request = 1 }; };
struct WatchResponse { enum : Tag { header = 1, canceled = 4 }; };
// clang-format on

constexpr const char* malformed = "an answer from etcd is malformed; is that etcd 3.4 or later?";

// A field of another type than we expect matches nothing, and is skipped like an unknown one.
constexpr std::uint32_t number_at(Tag tag) {
  return protozero::tag_and_type(tag, protozero::pbf_wire_type::varint);
}
constexpr std::uint32_t bytes_at(Tag tag) {
  return protozero::tag_and_type(tag, protozero::pbf_wire_type::length_delimited);
}

// `take` gets a copy of the reader, and so may leave a field unread.
void for_each_field(protozero::data_view message, const auto& take) {
  try {
    for (Reader field(message); field.next(); field.skip()) {
      take(field.tag_and_type(), field);
    }
  } catch (const protozero::exception&) {
    throw Error(malformed);
  }
}

std::string one_number(Tag tag, std::int64_t number) {
  std::string bytes;
  Writer(bytes).add_int64(tag, number);
  return bytes;
}

void add_range(Writer& request, const Range& range) {
  request.add_bytes(KeyRange::key, range.begin);
  if (!range.end.empty()) request.add_bytes(KeyRange::range_end, range.end);
}

// The default comparison is for equality.
void add_condition(Writer& txn, const Condition& condition) {
  const bool of_creation = condition.of == Condition::Of::creation;
  Writer compare(txn, TxnRequest::compare);
  compare.add_enum(Compare::target, of_creation ? CompareTarget::create : CompareTarget::mod);
  compare.add_bytes(Compare::key, condition.key);
  compare.add_int64(of_creation ? Compare::create_revision : Compare::mod_revision,
                    condition.revision);
}

void add_put(Writer& txn, const Put& put) {
  Writer operation(txn, TxnRequest::success);
  Writer request(operation, RequestOp::request_put);
  request.add_bytes(PutRequest::key, put.key);
  request.add_bytes(PutRequest::value, put.value);
  request.add_int64(PutRequest::lease, put.lease);
}

void add_removal(Writer& txn, const Range& range) {
  Writer operation(txn, TxnRequest::success);
  Writer request(operation, RequestOp::request_delete_range);
  add_range(request, range);
}

void add_read(Writer& txn, const Read& read) {
  for (const Tag branch : {TxnRequest::success, TxnRequest::failure}) {
    Writer operation(txn, branch);
    Writer request(operation, RequestOp::request_range);
    add_range(request, read.range);
    request.add_int64(RangeRequest::limit, read.limit);
    request.add_bool(RangeRequest::keys_only, read.keys_only);
  }
}

// A member answers a transaction of no operations from its own copy, however stale that is. One
// read makes it ask the quorum.
bool needs_a_read(const Transaction& transaction) {
  return transaction.puts.empty() && transaction.removals.empty() && transaction.reads.empty();
}

Revision read_revision(protozero::data_view header) {
  Revision revision = 0;
  for_each_field(header, [&](std::uint32_t kind, Reader field) {
    if (kind == number_at(ResponseHeader::revision)) revision = field.get_int64();
  });
  return revision;
}

Pair read_pair(protozero::data_view bytes) {
  Pair pair;
  for_each_field(bytes, [&](std::uint32_t kind, Reader field) {
    if (kind == bytes_at(KeyValue::key)) pair.key = field.get_bytes();
    if (kind == bytes_at(KeyValue::value)) pair.value = field.get_bytes();
    if (kind == number_at(KeyValue::create_revision)) pair.created = field.get_int64();
    if (kind == number_at(KeyValue::mod_revision)) pair.modified = field.get_int64();
  });
  return pair;
}

std::vector<Pair> read_pairs(protozero::data_view bytes) {
  std::vector<Pair> pairs;
  for_each_field(bytes, [&](std::uint32_t kind, Reader field) {
    if (kind == bytes_at(RangeResponse::kvs)) pairs.push_back(read_pair(field.get_view()));
  });
  return pairs;
}

void read_operation(protozero::data_view bytes, Result& result) {
  for_each_field(bytes, [&](std::uint32_t kind, Reader field) {
    if (kind != bytes_at(ResponseOp::response_range)) return;
    result.reads.push_back(read_pairs(field.get_view()));
  });
}

}  // namespace

std::string txn_request(const Transaction& transaction) {
  std::string bytes;
  Writer txn(bytes);
  for (const Condition& condition : transaction.conditions) add_condition(txn, condition);
  for (const Put& put : transaction.puts) add_put(txn, put);
  for (const Range& range : transaction.removals) add_removal(txn, range);
  for (const Read& read : transaction.reads) add_read(txn, read);
  if (needs_a_read(transaction)) {
    // A key that the caller names is one that etcd's roles let it read.
    const auto& conditions = transaction.conditions;
    add_read(txn, {.range = {conditions.empty() ? "bohm" : conditions[0].key}, .keys_only = true});
  }
  return bytes;
}

std::string grant_request(std::chrono::seconds length) {
  return one_number(LeaseGrantRequest::ttl, length.count());
}

std::string lease_request(Lease lease) { return one_number(LeaseRequest::id, lease); }

std::string compaction_request(Revision revision) {
  return one_number(CompactionRequest::revision, revision);
}

std::string watch_request(const Range& range) {
  std::string bytes;
  {
    Writer watch(bytes);
    Writer create(watch, WatchRequest::create_request);
    add_range(create, range);
  }
  return bytes;
}

Result read_txn_answer(std::string_view bytes, const Transaction& asked) {
  Result result;
  for_each_field({bytes.data(), bytes.size()}, [&](std::uint32_t kind, Reader field) {
    if (kind == bytes_at(TxnResponse::header)) result.revision = read_revision(field.get_view());
    if (kind == number_at(TxnResponse::succeeded)) result.succeeded = field.get_int64() != 0;
    if (kind == bytes_at(TxnResponse::responses)) read_operation(field.get_view(), result);
  });
  if (needs_a_read(asked)) result.reads.clear();
  if (result.revision <= 0 || result.reads.size() != asked.reads.size()) throw Error(malformed);
  return result;
}

LeaseAnswer read_lease_answer(std::string_view bytes) {
  LeaseAnswer answer;
  for_each_field({bytes.data(), bytes.size()}, [&](std::uint32_t kind, Reader field) {
    if (kind == number_at(LeaseResponse::id)) answer.lease = field.get_int64();
    if (kind == number_at(LeaseResponse::ttl)) {
      answer.length = std::chrono::seconds(field.get_int64());
    }
  });
  return answer;
}

WatchAnswer read_watch_answer(std::string_view bytes) {
  WatchAnswer answer;
  for_each_field({bytes.data(), bytes.size()}, [&](std::uint32_t kind, Reader field) {
    if (kind == bytes_at(WatchResponse::header)) answer.revision = read_revision(field.get_view());
    if (kind == number_at(WatchResponse::canceled)) answer.cancelled = field.get_int64() != 0;
  });
  return answer;
}

}  // namespace bohm::etcd
