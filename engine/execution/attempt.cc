#include "engine/execution/attempt.h"

#include "engine/base/check.h"
#include "engine/base/checksum.h"
#include "engine/base/limits.h"

namespace bohm::engine {
namespace {

using State = Version::State;

constexpr std::size_t always_kept_bytes = 2 * max_reason_bytes;

}  // namespace

Timestamp Attempt::run(Batch& batch, std::size_t position) {
  if (batch.indexes != nullptr && batch.index_notes()[position].awaited != nullptr) {
    const Timestamp writer =
        recent_.catch_up(*batch.index_notes()[position].awaited, batch.first_ts() + position);
    if (writer != Timestamp{}) return writer;  // So that it does not run again for each one.
  }
  begin(batch, position);
  call_procedure(position);
  missed_ = missed_ && status() == Status::committed;
  if (missed_) note_miss();
  if (missed_ || status() != Status::committed) forget_writes();
  if (awaited_ == Timestamp{} && batch.tasks()[position].overwrites) awaited_ = unfilled_to_carry();
  if (awaited_ != Timestamp{}) {
    forget_writes();
    output_->values.truncate(output_begin_);
    return awaited_;
  }
  publish(batch.tasks()[position], position);
  return {};
}

void Attempt::forget_writes() { std::fill_n(written_.begin(), accesses_.size(), State::unfilled); }

void Attempt::begin(Batch& batch, std::size_t position) {
  batch_ = &batch;
  output_ = &batch.output(worker_);
  output_begin_ = output_->values.size();
  key_source_ = batch.tasks()[position].key_source;
  accesses_ = batch.accesses(batch.tasks()[position]);
  id_ = nullptr;
  if (batch.tasks()[position].once != Once::no) {
    id_ = &accesses_.back();
    accesses_ = accesses_.first(accesses_.size() - 1);
  }
  if (written_.size() < accesses_.size()) written_.resize(accesses_.size(), State::unfilled);
  finder_.reset();
  expected_ = 0;
  draft_.clear();
  awaited_ = {};
  missed_ = false;
  if (key_source_ != KeySource::procedure) {
    tally_ = {};
    tallied_.assign(accesses_.size(), false);
  }
}

void Attempt::call_procedure(std::size_t position) {
  const Batch::Call called = batch_->call(position);
  procedure_ = called.procedure;
  called.arguments.unpack(arguments_);
  if (key_source_ != KeySource::procedure) arguments_.pop_back();  // The keys.
  ran_ = id_ == nullptr || !recall(position);
  if (!ran_) return;
  const schema::Batch::Reader header = batch_->message();
  call(*(*procedures_)[called.procedure].procedure, arguments_,
       {batch_->first_ts() + position, header.getTimeUs(), header.getSeed(), batch_->indexes},
       output_->values);
}

// For a call with an id. Returns whether that has settled its outcome.
bool Attempt::recall(std::size_t position) {
  fingerprint_ = CallId::unpack(arguments_.back()).fingerprint;
  arguments_.pop_back();
  ByteBuffer& out = output_->values;
  Timestamp ts{};
  if (const Version* const known = id_->before;
      known != nullptr && known->state() == State::present &&
      !Remembered::has_expired(known->row(), batch_->message().getIdsExpireUs())) {
    const Remembered first = Remembered::read(known->row());
    if (first.fingerprint == fingerprint_) {
      const std::string_view packed = first.packed_value;
      conclude(first.status, first.code, packed.empty() ? Value() : *PackedValues(packed).begin(),
               out);
      ts = first.ts;
    } else {
      conclude(Status::refused, Code::id_reused,
               "this id belongs to a call of another procedure, or with other arguments", out);
    }
  } else if (id_->after == nullptr) {
    conclude(static_cast<Status>(arguments_.at(0).word()),
             static_cast<Code>(arguments_.at(1).word()), arguments_.at(2), out);
  } else {
    batch_->set_outcome_ts(position, batch_->first_ts() + position);
    return false;
  }
  batch_->set_outcome_ts(position, ts);
  return true;
}

// Whatever the outcome of a run, its id keeps it.
void Attempt::settle_id(Task& task) {
  State state = State::present;
  if (ran_ && !missed_) {
    const Remembered outcome{batch_->message().getTimeUs(),
                             fingerprint_,
                             now(),
                             task.status,
                             task.code,
                             output_->values.view().substr(output_begin_)};
    const std::size_t bytes = Remembered::fixed_bytes + outcome.packed_value.size();
    outcome.write(id_->after->resize(bytes, 0, store_.room_bytes(id_table), heap_));
    output_->row_bytes += bytes;
  } else if (state = carry_forward(*id_); state == State::absent) {
    id_->after->drop_body(heap_);
    output_->leaves_absent = task.leaves_absent = true;
  }
  id_->after->fill(state);
}

// As docs/formats.md has it. The engine's own words are left out, since a release may change them.
void Attempt::add_to_digest(Task& task, std::size_t position) {
  std::uint64_t digest = mix(number(batch_->outcome_ts(position)) << 8U | number(task.status));
  if (ran_ && (task.status == Status::committed || task.code == Code::rejected)) {
    digest = checksum(output_->values.view().substr(output_begin_), digest);
  }
  for (std::size_t at = 0; at < accesses_.size(); ++at) {
    if (written_[at] == State::unfilled) continue;
    const Key& key = accesses_[at].key;
    const std::uint64_t place =
        mix((key.wide ? checksum(key.bytes()) : key.word) ^ mix(number(key.table)));
    digest += written_[at] == State::present ? checksum(accesses_[at].after->row(), place) : place;
  }
  digest = mix(digest);
  output_->digest += digest;
  task.mark = digest & 0xFFU;
}

// In place of its result goes the next guess: every key that it has tried to write.
void Attempt::note_miss() {
  output_->values.truncate(output_begin_);
  ValueWriter out(output_->values);
  const std::size_t mark = out.open(Kind::bytes);
  const auto guess = [&](const Key& key) {
    const Table& table = procedures_->catalog().table(key.table);
    add_to_guess(output_->values, key, columns_holding(table, key, now()));
  };
  for (std::size_t at = 0; at < accesses_.size(); ++at) {
    if (tallied_[at]) guess(accesses_[at].key);
  }
  for (const Draft::Write& write : draft_.writes()) guess(write.key);
  out.close(mark);
}

// A placeholder that is left unwritten takes the value of the version before it. The executor has
// seen that one filled already, unless the key was declared as a blind write.
Timestamp Attempt::unfilled_to_carry() const {
  for (std::size_t at = 0; at < accesses_.size(); ++at) {
    const Access& access = accesses_[at];
    if (access.key.intent == Intent::overwrite && written_[at] == State::unfilled &&
        access.before != nullptr && access.before->state() == State::unfilled) {
      return access.before->ts();
    }
  }
  return {};
}

State Attempt::carry_forward(const Access& access) {
  const State state = access.before == nullptr ? State::absent : access.before->state();
  BOHM_CHECK(state != State::unfilled);
  if (state == State::present) write_row(access, access.before->row(), access.before->layout());
  return state;
}

void Attempt::publish(Task& task, std::size_t position) {
  task.code = Code::none;
  if (status() != Status::committed) {
    ValueWriter(output_->values).add(problem().reason);
    task.code = problem().code;
  }
  task.status = missed_ ? Status::missed : status();
  if (batch_->has_digest) add_to_digest(task, position);
  if (batch_->indexes != nullptr && ran_ && task.status == Status::committed &&
      !index_changes().empty()) {
    batch_->note_changes(position, worker_, index_changes());
  }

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

  task.leaves_absent = leaves_absent;
  if (id_ != nullptr && id_->after != nullptr) settle_id(task);
  task.worker = static_cast<std::uint8_t>(worker_);
  task.value_offset = keep_value(task) & Task::null_value;
}

// Whether it is kept may depend on the batch and the workers, so it must change nothing else.
std::size_t Attempt::keep_value(const Task& task) {
  const std::size_t bytes = output_->values.size() - output_begin_;
  if (bytes == 0) return Task::null_value;
  if (bytes <= always_kept_bytes || missed_ || bytes >> task.result_bits == 0 ||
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
                    access.before->state() == State::present &&
                    access.before->layout() == table.layout();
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

// For a key that is about to be written. If it has none, the write goes to the draft.
inline bool Attempt::has_placeholder(const Table& table, std::size_t at) {
  const bool declared = at != accesses_.size() && accesses_[at].after != nullptr;
  if (declared && key_source_ == KeySource::procedure) return true;
  if (declared) {
    if (!tallied_[at]) tally_.count(accesses_[at].key);
    return tallied_[at] = true;
  }
  const Key& key = at == accesses_.size() ? searched_ : accesses_[at].key;
  if (key_source_ == KeySource::procedure) throw_undeclared(table, key);
  if (draft_.find(key) == nullptr) tally_.count(key);
  if (key_source_ == KeySource::rehearsal) throw_undeclared(table, key);
  missed_ = true;
  return false;
}

inline bool Attempt::is_present(const Version* version) {
  if (version == nullptr) return false;
  const State state = version->state();
  if (state == State::unfilled) {
    // Noted here, so that it counts even if the procedure catches the throw.
    awaited_ = version->ts();
    throw Unready{};
  }
  return state == State::present;
}

[[gnu::always_inline]] inline char* Attempt::write_row(const Access& access, std::string_view row,
                                                       std::uint16_t layout) {
  char* const to =
      access.after->resize(row.size(), layout, store_.room_bytes(access.key.table), heap_);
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
  if (at == accesses_.size()) {
    if (const Draft::Write* const write = draft_.find(searched_)) return write->row();
    const char* key_record = nullptr;
    const std::optional<std::string_view> rest = find_undeclared(table, key_record);
    return rest ? Row(key_record, rest->data()) : Row();
  }
  const Access& access = accesses_[at];
  const bool own = written_[at] != State::unfilled;
  if (own ? written_[at] == State::absent : !is_present(access.before)) return {};
  return {access.key.record(), draft_.rest_of(table, own ? *access.after : *access.before).data()};
}

// Every earlier transaction has its placeholders by now, so the chain is complete up to this one.
std::optional<std::string_view> Attempt::find_undeclared(const Table& table,
                                                         const char*& key_record) {
  if (key_source_ == KeySource::guess) trial_prefetcher_.learn(procedure_, arguments_, searched_);
  const HashIndex::Entry entry = store_.index(searched_).find(searched_);
  const Version* const version = visible_at(entry.head, now());
  key_record = entry.key_record;
  return is_present(version) ? std::optional(draft_.rest_of(table, *version)) : std::nullopt;
}

View::Sources Attempt::sources(const Index& index) {
  if (const Timestamp writer = recent_.catch_up(index, now()); writer != Timestamp{}) {
    batch_->index_notes()[number(now()) - number(batch_->first_ts())].awaited = &index;
    awaited_ = writer;
    throw Unready{};
  }
  return {store_, *(*batch_->indexes)[index], now(), &recent_.of(index)};
}

Row Attempt::stored(const Table& table, const Key& key) {
  HashIndex::Entry found;
  if (const std::size_t at = finder_.find(accesses_, key); at != accesses_.size()) {
    found = {accesses_[at].key.record(), accesses_[at].before};
  } else {
    found = store_.index(key).find(key);
  }
  const Version* const version = visible_at(found.head, now());
  return is_present(version) ? Row(found.key_record, draft_.rest_of(table, *version).data())
                             : Row();
}

Row Attempt::written_at(std::size_t at) const {
  if (written_[at] == State::absent) return {};
  return {accesses_[at].key.record(), accesses_[at].after->row().data()};
}

std::optional<Row> Attempt::written(const Key& key) {
  const std::size_t at = finder_.find(accesses_, key);
  if (at == accesses_.size()) return draft_.written(key);
  return written_[at] == State::unfilled ? std::nullopt : std::optional(written_at(at));
}

template <class Wanted>
void Attempt::list_writes_if(std::vector<Write>& writes, Wanted wanted) {
  const Catalog& catalog = procedures_->catalog();
  for (std::size_t at = 0; at < accesses_.size(); ++at) {
    if (written_[at] == State::unfilled) continue;
    const Table& table = catalog.table(accesses_[at].key.table);
    if (table.indexes().empty() || !wanted(table, at)) continue;
    writes.push_back({&table, accesses_[at].key, written_at(at)});
  }
  draft_.list_writes(catalog, writes);
}

void Attempt::list_writes(std::vector<Write>& writes) {
  list_writes_if(writes, [](const Table&, std::size_t) { return true; });
}

void Attempt::list_changes(std::vector<Write>& writes) {
  list_writes_if(writes, [&](const Table& table, std::size_t at) {
    const Version* const before = accesses_[at].before;
    return written_[at] != State::present || before == nullptr ||
           before->state() != State::present || before->layout() != table.layout() ||
           !table.keeps_entries(before->row().data(), accesses_[at].after->row().data());
  });
}

void Attempt::put(const Table& table, Values row) {
  const std::size_t at = find(encoder_.from_row(table, row));
  const bool placed = has_placeholder(table, at);
  encoded_row_.clear();  // Not in place: `row` may point into what it replaces.
  table.encode_rest_of(row, encoded_row_);
  if (!placed) {
    draft_.put(searched_, encoded_row_.view());
    return;
  }
  store_.note_row(table.id(), encoded_row_.size());
  write_row(accesses_[at], encoded_row_.view(), table.layout());
  written_[at] = State::present;
}

MutableRow Attempt::update(const Table& table, Values key) {
  const Access* const access = as_expected(table, key);
  char* const row =
      access != nullptr && access->after != nullptr && key_source_ == KeySource::procedure
          ? access->after->copy_short_row(*access->before)
          : nullptr;
  if (row == nullptr) return search_and_update(table, key);
  written_[expected_++] = State::present;
  prefetcher_.step();
  return {reinterpret_cast<const char*>(&access->key.word), row};
}

[[gnu::noinline]] MutableRow Attempt::search_and_update(const Table& table, Values key) {
  prefetcher_.step();
  const std::size_t at = as_expected(table, key) != nullptr ? expected_++ : find(table, key);
  if (!has_placeholder(table, at)) {
    if (const Draft::Write* const write = draft_.find(searched_)) return write->row();
    const char* key_record = nullptr;
    const std::optional<std::string_view> rest = find_undeclared(table, key_record);
    if (rest) return draft_.put(searched_, table.check_size(*rest)).row();
    draft_.erase(searched_);  // Which changes nothing, but has the key guessed next time.
    return {};
  }
  const Access& access = accesses_[at];
  if (written_[at] == State::present) {
    return {access.key.record(), const_cast<char*>(access.after->row().data())};
  }
  if (written_[at] == State::absent || !is_present(access.before)) return {};
  const std::string_view rest = table.check_size(draft_.rest_of(table, *access.before));
  written_[at] = State::present;
  return {access.key.record(), write_row(access, rest, table.layout())};
}

void Attempt::erase(const Table& table, Values key) {
  const std::size_t at = find(table, key);
  if (has_placeholder(table, at)) {
    written_[at] = State::absent;
  } else {
    draft_.erase(searched_);
  }
}

}  // namespace bohm::engine
