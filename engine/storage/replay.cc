#include "engine/storage/replay.h"

#include <fmt/core.h>

#include "engine/base/text.h"
#include "engine/sequencer/batch.h"
#include "schema/disk.capnp.h"

namespace bohm::engine {
namespace {

constexpr std::size_t max_unanswered_batches = 8;

}  // namespace

Replay::Replay(Directory& directory, const Listing& listing, const Base& base,
               std::vector<Module> modules)
    : directory_(directory), log_(directory, listing, base.segment), modules_(std::move(modules)) {
  if (base.checkpoint) {
    const std::span<const std::uint64_t> words = base.checkpoint->application;
    read_application({reinterpret_cast<const char*>(words.data()), words.size_bytes()});
  } else if (const auto first = log_.next(); first && first->kind == RecordKind::application) {
    read_application(first->bytes);
  } else {
    throw StorageError(log_.place() + " should have an application");
  }
}

void Replay::read_application(std::string_view record) {
  const auto fail = [&](std::string_view why) {
    throw StorageError(fmt::format("the application that {} has as of ts {} cannot be loaded: {}",
                                   directory_.path(), number(log_.ts()), why));
  };
  try {
    stored_ = read_application_record(record, stored_.application.get(), modules_);
    const std::vector<std::string> names = names_of_procedures(*stored_.application);
    procedures_.clear();
    for (const std::string& name : stored_.procedures) {
      const auto found = std::ranges::find(names, name);
      procedures_.emplace_back();
      if (found != names.end())
        procedures_.back() = static_cast<ProcedureId>(found - names.begin());
    }
  } catch (const std::runtime_error& error) {
    fail(error.what());
  } catch (const kj::Exception&) {
    fail("its record is malformed");
  }
}

std::shared_ptr<Submission> Replay::next(const BatchLimits& limits) {
  if (!admission_) admission_.emplace(stored_.application, limits);
  await_and_compare(max_unanswered_batches - 1);
  try {
    while (const std::optional<Record> record = log_.next()) {
      if (record->kind == RecordKind::batch) return read_batch(record->bytes);
      if (record->kind == RecordKind::application) {
        read_application(record->bytes);
        admission_.emplace(stored_.application, limits);
        return take();
      }
      read_outcomes(record->bytes);
    }
  } catch (const kj::Exception&) {
    throw StorageError(log_.place() + " has a malformed record");
  }
  await_and_compare(0);
  return nullptr;
}

std::shared_ptr<Submission> Replay::read_batch(std::string_view record) {
  RecordMessage message(record);
  const auto batch = message.root<schema::Batch>();
  const std::string_view arguments = view_of(batch.getArguments());
  Timestamp ts{batch.getFirstTs()};
  for (const auto transaction : batch.getTransactions()) {
    const std::size_t procedure = transaction.getProcedure();
    const std::size_t begin =
        std::min<std::size_t>(transaction.getArgumentsBegin(), arguments.size());
    const std::string_view packed = arguments.substr(begin, transaction.getArgumentsEnd() - begin);
    if (procedure >= procedures_.size() || !is_packed(packed)) {
      throw StorageError(log_.place() + " has a malformed transaction");
    }
    if (!procedures_[procedure]) {
      throw_differs(ts, fmt::format("cannot be run: this program has no procedure {}",
                                    quote(stored_.procedures[procedure])));
    }
    try {
      admission_->add_logged(*procedures_[procedure], packed,
                             static_cast<KeySource>(transaction.getKeys()),
                             static_cast<Once>(transaction.getOnce()));
    } catch (...) {
      throw_differs(ts, "fails in `keys`, which it did not: " + current_failure().reason);
    }
    ts = ts + 1;
  }
  std::shared_ptr<Submission> submission = take();
  submission->replayed = {{batch.getTimeUs(), batch.getIdsExpireUs()}, batch.getSeed()};
  return submission;
}

void Replay::read_outcomes(std::string_view record) {
  RecordMessage message(record);
  const auto outcomes = message.root<schema::disk::Outcomes>();
  recorded_.push_back({Timestamp{outcomes.getFirstTs()}, outcomes.getDigest(),
                       std::string(view_of(outcomes.getMarks()))});
}

std::shared_ptr<Submission> Replay::take() {
  {
    const std::lock_guard lock(answered_->mutex);
    ++answered_->open;
  }
  return admission_->take([answered = answered_](const Answers& answers) {
    const std::lock_guard lock(answered->mutex);
    if (const Problem* const refusal = answers.abandoned()) {
      answered->refusal = refusal->reason;
    } else if (const Batch& batch = answers.batch(); !batch.tasks().empty()) {
      Digest& digest = answered->digests.emplace_back(Digest{batch.first_ts(), batch.digest()});
      for (const Task& task : batch.tasks()) digest.marks += static_cast<char>(task.mark);
    }
    if (--answered->open <= max_unanswered_batches / 2) answered->changed.notify_one();
  });
}

// Either side may have what the other lacks: outcomes of batches before the base, and batches
// whose outcomes a crash has kept from the log.
void Replay::await_and_compare(std::size_t most_open) {
  std::unique_lock lock(answered_->mutex);
  answered_->changed.wait(lock, [&] { return answered_->open <= most_open; });
  for (std::deque<Digest>& replayed = answered_->digests;
       !replayed.empty() && !recorded_.empty();) {
    const Digest& now = replayed.front();
    const Digest& then = recorded_.front();
    if (now.first_ts == then.first_ts && now.sum != then.sum) {
      const auto at = std::ranges::mismatch(now.marks, then.marks).in1;
      if (at != now.marks.end()) {
        throw_differs(now.first_ts + (at - now.marks.begin()),
                      "has another outcome, or writes other rows, than when it first ran");
      }
      throw_differs(now.first_ts,
                    fmt::format("or one of the {} after it has another outcome, or writes other "
                                "rows, than when it first ran",
                                now.marks.size() - 1));
    }
    (now.first_ts < then.first_ts ? replayed : recorded_).pop_front();
  }
  if (answered_->refusal) {
    throw StorageError(fmt::format("replaying {}, a change of the application fails: {}",
                                   directory_.path(), *answered_->refusal));
  }
}

void Replay::throw_differs(Timestamp ts, std::string_view how) const {
  throw StorageError(fmt::format(
      "replaying {0}, the call at ts {1} {2}. A procedure must depend on nothing but its arguments "
      "and its transaction. Run the program that wrote the log, or serve a backup, or give up "
      "every "
      "call from there on with `bohm restore {0} NEW --until {3}` and serve NEW",
      directory_.path(), number(ts), how, number(ts) - 1));
}

}  // namespace bohm::engine
