#include "engine/execution/snapshot_runner.h"

#include <fmt/core.h>

#include "engine/base/limits.h"
#include "engine/base/text.h"
#include "engine/procedure/builtins.h"
#include "engine/sequencer/sequencer.h"

namespace bohm::engine {
namespace {

constexpr std::size_t reads_between_checks = 64;

[[noreturn]] void throw_read_only(const Table& table) {
  throw CallError(Code::procedure_error,
                  fmt::format("a read-only procedure cannot write to '{}'", table.name()));
}

}  // namespace

void SnapshotRunner::open(std::optional<Timestamp> at) {
  pin_.emplace(store_.watermark(), at);
  snapshot_ = pin_->ts();
  if (!procedures_ || procedures_->generation() != pin_->application().generation) {
    procedures_.emplace(pin_->application());
  }
  pin_->await();
}

Outcome SnapshotRunner::run(std::string_view name, Values args, Origin origin) {
  value_.clear();
  ProcedureId id{};
  try {
    id = procedures_->find(name);
    if (id != get_procedure && !(*procedures_)[id].signature.read_only) {
      throw CallError(Code::not_read_only,
                      fmt::format("'{}' is not read-only, so it cannot run on a snapshot", name));
    }
    procedures_->prepare(id, args, origin, arguments_);
  } catch (const CallError& error) {
    return end(Status::refused, {}, {error.code(), clip(error.what(), max_reason_bytes)});
  }

  reads_ = 0;
  deadline_ = Clock::now() + time_limit_;
  call(*(*procedures_)[id].procedure, arguments_.values(),
       {snapshot_, Environment::system_time_us(), ++seed_, nullptr}, value_);
  draft_.clear();
  if (status() != Status::committed) {
    if (problem().code == Code::shutting_down || problem().code == Code::no_such_state)
      return end(Status::refused, {}, problem());
    return end(status(), snapshot_, problem());
  }
  const Value result = value_.size() == 0 ? Value() : *PackedValues(value_.view()).begin();
  return {Status::committed, Code::none, id, snapshot_, result};
}

Outcome SnapshotRunner::end(Status status, Timestamp ts, const Problem& why) {
  value_.append(why.reason);
  return {status, why.code, {}, ts, value_.view()};
}

void SnapshotRunner::check_limits() {
  if (stopped_) throw CallError(Code::shutting_down, "the server is shutting down");
  if (Clock::now() > deadline_) {
    throw CallError(Code::timed_out,
                    fmt::format("a read-only call may run for {} ms", time_limit_.count()));
  }
  if (reads_ >= max_snapshot_reads || draft_.kept_bytes() > max_snapshot_copy_bytes) {
    throw CallError(Code::budget_exceeded,
                    fmt::format("a read-only call may read {} rows, and hold {} bytes of them",
                                max_snapshot_reads, max_snapshot_copy_bytes));
  }
}

View::Sources SnapshotRunner::sources(const Index& index) {
  check_limits();
  pin_->check_readable(index.table());
  const Entries& entries = *(*pin_->indexes())[index];
  if (snapshot_ < entries.since) {
    throw CallError(Code::no_such_state,
                    fmt::format("{} has been in order only since {}, so it cannot be scanned at {}",
                                index.describe(), number(entries.since), number(snapshot_)));
  }
  return {store_, entries, snapshot_, nullptr, &*pin_};
}

Row SnapshotRunner::get(const Table& table, Values parts) {
  return stored(table, encoder_.from_parts(table, parts));
}

Row SnapshotRunner::stored(const Table& table, const Key& key) {
  if (reads_ % reads_between_checks == 0) check_limits();
  ++reads_;
  pin_->check_readable(table);

  // What is found outlasts the guard: the pin keeps the version, and the version a wide key.
  const Watermark::Guard guard(*pin_);
  const HashIndex::Entry entry = store_.index(key).find(key);
  const Version* const version = visible_at(entry.head, snapshot_);
  if (version == nullptr || version->state() != Version::State::present) return {};
  return {key.wide ? entry.key_record : draft_.keep(key.bytes()).data(),
          draft_.rest_of(table, *version).data()};
}

void SnapshotRunner::put(const Table& table, Values /*row*/) { throw_read_only(table); }
MutableRow SnapshotRunner::update(const Table& table, Values /*key*/) { throw_read_only(table); }
void SnapshotRunner::erase(const Table& table, Values /*key*/) { throw_read_only(table); }

}  // namespace bohm::engine
