#include "engine/execution/attempt.h"

#include <fmt/core.h>

#include "engine/base/check.h"
#include "engine/base/limits.h"
#include "engine/base/text.h"

namespace bohm::engine {
namespace {

using State = Version::State;

constexpr std::size_t always_kept_bytes = 2 * max_reason_bytes;

[[noreturn]] void throw_undeclared(const Table& table, const Key& key) {
  throw CallError(Code::undeclared_write,
                  fmt::format("{} is written, but `keys` did not declare that write",
                              table.describe_key(key.record())));
}

}  // namespace

const Version* Attempt::run(Batch& batch, std::size_t position) {
  begin(batch, position);
  call_procedure(position);
  if (status_ != Status::committed) forget_writes();
  if (awaited_ == nullptr && batch.tasks()[position].overwrites) awaited_ = unfilled_to_carry();
  if (awaited_ != nullptr) {
    forget_writes();
    output_->values.truncate(output_begin_);
    return awaited_;
  }
  publish(batch.tasks()[position]);
  return nullptr;
}

void Attempt::forget_writes() { std::fill_n(written_.begin(), accesses_.size(), State::unfilled); }

void Attempt::begin(Batch& batch, std::size_t position) {
  batch_ = &batch;
  output_ = &batch.output(worker_);
  output_begin_ = output_->values.size();
  ts_ = batch.first_ts() + position;
  accesses_ = batch.accesses(batch.tasks()[position]);
  if (written_.size() < accesses_.size()) written_.resize(accesses_.size(), State::unfilled);
  finder_.reset();
  expected_ = 0;
  random_.reset();
  awaited_ = nullptr;
  status_ = Status::committed;
}

void Attempt::call_procedure(std::size_t position) {
  const Batch::Call call = batch_->call(position);
  arguments_.clear();
  for (const Value argument : call.arguments) arguments_.push_back(argument);
  try {
    procedures_[call.procedure].procedure->run(*this, arguments_);
    if (status_ == Status::committed && output_->values.size() != output_begin_) check_result();
  } catch (const Unready&) {
    BOHM_CHECK(awaited_ != nullptr);
  } catch (...) {
    if (status_ == Status::rejected) return;
    status_ = Status::failed;
    problem_ = current_failure();
  }
}

void Attempt::check_result() const {
  const std::string_view packed = output_->values.view().substr(output_begin_);
  if (packed.size() > max_result_bytes) {
    throw CallError(Code::too_large,
                    fmt::format("a result may hold at most {} bytes", max_result_bytes));
  }
  const PackedValues values(packed);
  if (++values.begin() != values.end()) {
    throw CallError(Code::procedure_error, "a result is one value: put several in a list");
  }
  if ((*values.begin()).kind() != Kind::int64) check_well_formed(*values.begin());
}

// A placeholder that is left unwritten takes the value of the version before it. The executor has
// seen that one filled already, unless the key was declared as a blind write.
const Version* Attempt::unfilled_to_carry() const {
  for (std::size_t at = 0; at < accesses_.size(); ++at) {
    const Access& access = accesses_[at];
    if (access.key.intent == Intent::overwrite && written_[at] == State::unfilled &&
        access.before != nullptr && access.before->state() == State::unfilled) {
      return access.before;
    }
  }
  return nullptr;
}

State Attempt::carry_forward(const Access& access) {
  const State state = access.before == nullptr ? State::absent : access.before->state();
  BOHM_CHECK(state != State::unfilled);
  if (state == State::present) write_row(access, access.before->row());
  return state;
}

void Attempt::publish(Task& task) {
  bool leaves_absent = false;
  State* written = written_.data();
  for (const Access& access : accesses_) {
    State state = std::exchange(*written++, State::unfilled);
    Version* const placeholder = access.after;
    if (placeholder == nullptr) continue;
    if (state != State::present) {
      if (state == State::unfilled) state = carry_forward(access);
      if (state == State::absent) {
        placeholder->drop_body(heap_);
        output_->leaves_absent = leaves_absent = true;
      }
    }
    BOHM_CHECK(placeholder->state() == State::unfilled);
    placeholder->fill(state);
  }

  task.code = Code::none;
  if (status_ != Status::committed) {
    output_->values.truncate(output_begin_);
    result().add(problem_.reason);
    task.code = problem_.code;
  }
  task.status = status_;
  task.leaves_absent = leaves_absent;
  task.worker = static_cast<std::uint8_t>(worker_);
  task.value_offset = keep_value(task);
}

// Whether it is kept may depend on the batch and the workers, so it must change nothing else.
std::size_t Attempt::keep_value(const Task& task) {
  const std::size_t bytes = output_->values.size() - output_begin_;
  if (bytes == 0) return Task::null_value;
  if (bytes <= always_kept_bytes || bytes >> task.result_bits == 0 ||
      batch_->has_room_for_surplus(bytes)) {
    return output_begin_;
  }
  output_->values.truncate(output_begin_);
  return Task::dropped_value;
}

// Procedures mostly use their keys in the order that they declared them, so that is tried first.
// This returns the next one if it is the one wanted and is not written yet, and a row precedes it.
[[gnu::always_inline]] inline const Access* Attempt::as_expected(const Table& table, Values parts) {
  if (expected_ == accesses_.size() || !table.is_integer_key(parts)) return nullptr;
  const Access& access = accesses_[expected_];
  const bool fits = access.key.word == parts[0].word() && access.key.table == table.id() &&
                    written_[expected_] == State::unfilled && access.before != nullptr &&
                    access.before->state() == State::present;
  return fits ? &access : nullptr;
}

std::size_t Attempt::find(const Table& table, Values parts) {
  return find(encoder_.from_parts(table, parts));
}

// The key's position among the accesses, or their count.
std::size_t Attempt::find(const Key& key) {
  const std::size_t at = finder_.find(accesses_, key);
  if (at == accesses_.size()) {
    searched_ = key;
  } else {
    expected_ = at + 1;
  }
  return at;
}

inline std::size_t Attempt::require_written(const Table& table, std::size_t at) const {
  if (at == accesses_.size()) throw_undeclared(table, searched_);
  if (accesses_[at].after == nullptr) throw_undeclared(table, accesses_[at].key);
  return at;
}

inline bool Attempt::is_present(const Version* version) {
  if (version == nullptr) return false;
  const State state = version->state();
  if (state == State::unfilled) {
    awaited_ = version;  // Noted here, so that it counts even if the procedure catches the throw.
    throw Unready{};
  }
  return state == State::present;
}

[[gnu::always_inline]] inline char* Attempt::write_row(const Access& access, std::string_view row) {
  char* const to = access.after->resize(row.size(), store_.room_bytes(access.key.table), heap_);
  copy_bytes(to, row);
  output_->row_bytes += row.size();
  return to;
}

Row Attempt::get(const Table& table, Values key) {
  const Access* const access = as_expected(table, key);
  if (access == nullptr) return search_and_get(table, key);
  ++expected_;
  prefetcher_.step();
  return {reinterpret_cast<const char*>(&access->key.word), access->before->row().data()};
}

[[gnu::noinline]] Row Attempt::search_and_get(const Table& table, Values key) {
  const std::size_t at = find(table, key);
  if (at == accesses_.size()) return get_undeclared();
  const Access& access = accesses_[at];
  const bool own = written_[at] != State::unfilled;
  if (own ? written_[at] == State::absent : !is_present(access.before)) return {};
  return {access.key.record(), (own ? access.after : access.before)->row().data()};
}

// Every earlier transaction has its placeholders by now, so the chain is complete up to this one.
Row Attempt::get_undeclared() {
  const HashIndex::Entry entry = store_.index(searched_).find(searched_);
  const Version* const version = visible_at(entry.head, ts_);
  return is_present(version) ? Row(entry.key_record, version->row().data()) : Row();
}

void Attempt::put(const Table& table, Values row) {
  const std::size_t at = require_written(table, find(encoder_.from_row(table, row)));
  encoded_row_.clear();  // Not in place: `row` may point into what it replaces.
  table.encode_rest_of(row, encoded_row_);
  store_.note_row(table.id(), encoded_row_.size());
  write_row(accesses_[at], encoded_row_.view());
  written_[at] = State::present;
}

MutableRow Attempt::update(const Table& table, Values key) {
  const Access* const access = as_expected(table, key);
  char* const row = access != nullptr && access->after != nullptr
                        ? access->after->copy_short_row(*access->before)
                        : nullptr;
  if (row == nullptr) return search_and_update(table, key);
  written_[expected_++] = State::present;
  prefetcher_.step();
  return {reinterpret_cast<const char*>(&access->key.word), row};
}

[[gnu::noinline]] MutableRow Attempt::search_and_update(const Table& table, Values key) {
  prefetcher_.step();
  const std::size_t at =
      require_written(table, as_expected(table, key) != nullptr ? expected_++ : find(table, key));
  const Access& access = accesses_[at];
  if (written_[at] == State::present) {
    return {access.key.record(), const_cast<char*>(access.after->row().data())};
  }
  if (written_[at] == State::absent || !is_present(access.before)) return {};
  written_[at] = State::present;
  return {access.key.record(), write_row(access, access.before->row())};
}

void Attempt::erase(const Table& table, Values key) {
  written_[require_written(table, find(table, key))] = State::absent;
}

void Attempt::reject(std::string_view reason) {
  if (status_ == Status::rejected) return;
  status_ = Status::rejected;
  problem_.code = Code::rejected;
  if (reason.size() <= max_reason_bytes && is_utf8(reason)) {
    problem_.reason = reason;  // Into the room that the last one left: no allocation.
  } else {
    problem_.reason = clip(reason, max_reason_bytes);
  }
}

std::int64_t Attempt::random(std::int64_t low, std::int64_t high) {
  if (!random_) random_.emplace(batch_->message().getSeed(), number(ts_));
  return random_->between(low, high);
}

}  // namespace bohm::engine
