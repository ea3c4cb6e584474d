#include "engine/sequencer/admission.h"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/hardware.h"
#include "engine/base/limits.h"
#include "engine/base/text.h"
#include "engine/procedure/builtins.h"

namespace bohm::engine {
namespace {

// The array was last read by the workers, on other cores.
constexpr std::size_t access_lookahead = 32;

[[noreturn]] void throw_too_large(std::string_view what, std::size_t limit, std::string_view unit) {
  throw CallError(Code::too_large, fmt::format("a call {} at most {} {}", what, limit, unit));
}

// Whether a call from a log has the arguments that running it takes for granted.
bool can_run_logged(const ProcedureSet& procedures, ProcedureId procedure, Values args, Once once) {
  if (once == Once::recall) {
    return args.size() == 3 && args[0].word() <= number(Status::unknown) && args[2].has_payload();
  }
  const Signature& signature = procedures[procedure].signature;
  const bool takes_more = signature.variadic || number(procedure) < builtin_count;
  return takes_more ? args.size() >= signature.params.size()
                    : args.size() == signature.params.size();
}

}  // namespace

Admission::Admission(std::shared_ptr<const Application> application, const BatchLimits& limits)
    : application_(std::move(application)),
      procedures_(*application_),
      limits_(limits),
      max_keys_(limits.keys()),
      open_(pool_.take()) {}

inline void Admission::begin_call() {
  if (empty()) max_keys_ = limits_.keys();
  added_ = false;
  overwrites_ = false;
  first_key_ = open_->accesses.size();
}

inline void Admission::find_keys(ProcedureId procedure, Values args) {
  finder_.reset();
  wide_key_bytes_ = 0;
  ++call_;  // When it wraps, a key is searched for in vain.
  procedures_[procedure].procedure->keys(*this, args);
}

void Admission::add(ProcedureId procedure, Values args, Origin origin, std::string_view id) {
  begin_call();
  const ProcedureDefinition& definition = procedures_[procedure];
  const CallId call_id = id.empty() ? CallId{} : CallId::of(id, definition.signature.name, args);
  try {
    if (id.size() > max_scoped_id_bytes) throw_too_large("has an id of", max_id_bytes, "bytes");
    pack_arguments(procedure, args, origin);
  } catch (const CallError& error) {
    return take_back(Status::refused, {error.code(), clip(error.what(), max_reason_bytes)},
                     call_id);
  }
  try {
    find_keys(procedure, arguments_.values());
  } catch (...) {
    return take_back(Status::failed, current_failure(), call_id);
  }
  const bool guessed = !definition.declares_keys && !definition.signature.read_only;
  if (limits_.memory().is_reached() && may_add_data(procedure, guessed, !id.empty())) {
    const std::string reason = fmt::format(
        "the data is near the memory limit of {} bytes, so calls that may add to it are refused; "
        "{}",
        limits_.memory().limit_bytes(),
        limits_.memory().keeps_history() ? "deleted rows make room only as their history expires"
                                         : "delete rows to make room");
    return take_back(Status::refused, {Code::memory_limit, reason}, call_id);
  }
  if (!id.empty()) {
    call_id.pack(open_->arguments);
    declare_id(call_id, Once::remember);
  }
  close_call(procedure, guessed ? KeySource::guess : KeySource::procedure, {},
             id.empty() ? Once::no : Once::remember);
  added_ = true;
}

bool Admission::may_add_data(ProcedureId procedure, bool guessed, bool has_id) const {
  const auto is_written = [](const Access& access) { return access.key.is_written(); };
  if (has_id && !limits_.memory().has_reserve()) return true;
  if (procedure == delete_procedure) return !limits_.memory().allows_deletes();
  return guessed || std::ranges::any_of(open_->accesses.items().subspan(first_key_), is_written);
}

void Admission::add_again(const Submission::Call& call, std::string_view packed_args,
                          std::string_view guess, KeySource source) {
  begin_call();
  open_->arguments.append(packed_args);
  declare_guessed(guess);
  if (call.once != Once::no) {
    PackedValues(packed_args).unpack(unpacked_);
    declare_id(CallId::unpack(unpacked_.back()), call.once);
  }
  close_call(call.procedure, source, guess, call.once);
  open_->calls.back().result_bits = call.result_bits;
}

void Admission::add_logged(ProcedureId procedure, std::string_view packed_args, KeySource source,
                           Once once) {
  begin_call();
  PackedValues(packed_args).unpack(unpacked_);
  const auto take_last = [&](std::size_t least_bytes) {
    if (unpacked_.empty() || unpacked_.back().as_bytes().size() < least_bytes) {
      throw CallError(Code::bad_arguments, "its id or its keys are missing");
    }
    const Value last = unpacked_.back();
    unpacked_.pop_back();
    return last;
  };
  std::string_view guess;
  if (source != KeySource::procedure) {
    guess = take_last(0).payload();
    packed_args.remove_suffix(1 + sizeof(std::uint32_t) + guess.size());
    declare_guessed(guess);
  }
  const CallId id = once == Once::no ? CallId{} : CallId::unpack(take_last(sizeof id.fingerprint));
  if (!can_run_logged(procedures_, procedure, unpacked_, once)) {
    throw CallError(Code::bad_arguments, "its arguments are malformed");
  }
  if (source == KeySource::procedure && once != Once::recall) find_keys(procedure, unpacked_);
  if (once != Once::no) declare_id(id, once);
  open_->arguments.append(packed_args);
  close_call(procedure, source, guess, once);
  open_->calls.back().result_bits = 0;  // Nobody reads it.
  open_->has_guesses = false;           // Where it ran again, the log says so.
}

void Admission::declare_guessed(std::string_view guess) {
  for_each_guessed(guess, procedures_.catalog(),
                   [&](const Table& table, std::string_view record, std::uint16_t ts_columns) {
                     Key key = encoder_.from_record(table, record);
                     key.intent = Intent::write;
                     keep(key, ts_columns);
                   });
}

void Admission::declare_id(const CallId& id, Once once) {
  Key key = encoder_.from_parts(procedures_.catalog().table(id_table), Value::bytes(id.id));
  key.intent = once == Once::remember ? Intent::write : Intent::read;
  keep(key);
}

inline void Admission::close_call(ProcedureId procedure, KeySource source, std::string_view guess,
                                  Once once) {
  const std::size_t arguments_end = open_->arguments.size();
  if (source != KeySource::procedure) ValueWriter(open_->arguments).add(Value::bytes(guess));
  if (source == KeySource::guess) open_->has_guesses = true;
  open_->calls.push_back({procedure, static_cast<std::uint32_t>(open_->arguments.size()),
                          static_cast<std::uint32_t>(open_->accesses.size()),
                          static_cast<std::uint32_t>(open_->arguments.size() - arguments_end),
                          overwrites_, source, once});
}

void Admission::pack_arguments(ProcedureId procedure, Values args, Origin origin) {
  procedures_.prepare(procedure, args, origin, arguments_);
  const std::size_t start = open_->arguments.size();
  ValueWriter out(open_->arguments);
  for (const Value& value : arguments_.values()) out.add(value);
  if (open_->arguments.size() - start > max_argument_bytes) {
    throw_too_large("takes", max_argument_bytes, "bytes of arguments");
  }
}

void Admission::refuse(Problem problem) {
  open_->refusals.push_back({open_->calls.size(), Status::refused, std::move(problem)});
}

void Admission::refuse(Problem problem, const CallId& id) {
  begin_call();
  take_back(Status::refused, std::move(problem), id);
}

// A call that cannot run now may have run before, and must then not be told that it had no effect.
void Admission::take_back(Status status, Problem problem, const CallId& id) {
  open_->arguments.truncate(open_->calls.empty() ? 0 : open_->calls.back().arguments_end);
  open_->accesses.truncate(first_key_);
  while (!open_->stamps.empty() && open_->stamps.back().access >= first_key_)
    open_->stamps.pop_back();
  if (id.id.empty() || id.id.size() > max_scoped_id_bytes) {
    open_->refusals.push_back({open_->calls.size(), status, std::move(problem)});
    return;
  }
  ValueWriter out(open_->arguments);
  out.add(number(status));
  out.add(number(problem.code));
  out.add(problem.reason);
  id.pack(open_->arguments);
  declare_id(id, Once::recall);
  overwrites_ = false;
  close_call(get_procedure, KeySource::procedure, {}, Once::recall);
  added_ = true;
}

// The usual key is an integer that the call has not named before.
[[gnu::always_inline]] inline void Admission::declare(const Table& table, Values parts,
                                                      Intent intent) {
  if (table.is_integer_key(parts)) {
    const std::uint64_t word = parts[0].word();
    const std::uint32_t hash = hash_narrow(word);
    std::uint16_t& named_by = named_by_[hash % named_by_.size()];
    if (named_by != call_ && open_->accesses.size() - first_key_ < max_declared_keys) {
      named_by = call_;
      Access& access = open_->accesses.extend();
      access.key = {word, hash, table.id(), false, intent};
      prefetch_to_write(&access + access_lookahead);
      return;
    }
  }
  declare_with_care(table, parts, intent);
}

[[gnu::noinline]] void Admission::declare_with_care(const Table& table, Values parts,
                                                    Intent intent) {
  const std::uint16_t ts_columns = take_out_ts(table, parts);
  Key key = encoder_.from_parts(table, parts);
  key.intent = intent;
  const std::span<Access> earlier = open_->accesses.items().subspan(first_key_);
  const bool seen = std::exchange(named_by_[key.hash % named_by_.size()], call_) == call_;
  if (const std::size_t twin =
          seen && ts_columns == 0 ? finder_.find(earlier, key) : earlier.size();
      twin != earlier.size()) {
    earlier[twin].key.intent = earlier[twin].key.intent | intent;
    return;
  }

  if (earlier.size() == max_declared_keys) throw_too_large("declares", max_declared_keys, "keys");
  wide_key_bytes_ += key.wide ? key.wide_key().size : 0;
  if (wide_key_bytes_ > max_wide_key_bytes) {
    throw_too_large("declares", max_wide_key_bytes, "bytes of keys");
  }
  keep(key, ts_columns);
}

// Returns the columns that are to hold the timestamp, and leaves zeros in their place.
std::uint16_t Admission::take_out_ts(const Table& table, Values& parts) {
  unsigned columns = 0;
  for (std::size_t at = 0; at < std::min(parts.size(), table.key().size()); ++at) {
    if (!parts[at].is_ts_to_come()) continue;
    if (const Column& column = *table.key()[at]; column.type() != Type::int64) {
      throw CallError(Code::bad_arguments,
                      fmt::format("a timestamp is an int64, and column '{}' of '{}' takes {}",
                                  column.name(), table.name(), name(column.type())));
    }
    if (columns == 0) key_parts_.assign(parts.begin(), parts.end());
    key_parts_[at] = 0;
    columns |= 1U << at;
  }
  if (columns != 0) parts = key_parts_;
  return static_cast<std::uint16_t>(columns);
}

void Admission::keep(Key key, std::uint16_t ts_columns) {
  if (ts_columns != 0) {
    open_->stamps.push_back({static_cast<std::uint32_t>(open_->calls.size()),
                             static_cast<std::uint32_t>(open_->accesses.size()), ts_columns});
    key.hash = ~key.hash;  // Until it is stamped, it equals no other.
  }
  if (key.wide) {
    key = key.moved_to(open_->wide_keys.allocate(key.wide_key().total_bytes(), alignof(WideKey)));
  }
  open_->accesses.extend().key = key;
}

void Admission::write(const Table& table, Values key) { declare(table, key, Intent::write); }
void Admission::read(const Table& table, Values key) { declare(table, key, Intent::read); }
void Admission::overwrite(const Table& table, Values key) {
  if (!table.indexes().empty()) return write(table, key);  // The old row's entries must go.
  overwrites_ = true;
  declare(table, key, Intent::overwrite);
}

std::shared_ptr<Submission> Admission::take(std::function<void(Answers)> on_answers) {
  const auto share = [](std::size_t used, std::size_t limit) {
    return static_cast<double>(used) / static_cast<double>(limit);
  };
  open_->load =
      std::max({share(count(), limits_.transactions()), share(open_->accesses.size(), max_keys_),
                share(open_->arguments.size(), BatchLimits::argument_bytes)});
  open_->needs_rehearsal = open_->needs_rehearsal && open_->has_guesses;
  open_->application = application_;
  open_->on_answers = std::move(on_answers);
  return std::exchange(open_, pool_.take());
}

}  // namespace bohm::engine
