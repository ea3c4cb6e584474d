#include "engine/storage/replay.h"

#include <fmt/core.h>

#include "engine/base/text.h"
#include "engine/sequencer/batch.h"
#include "schema/disk.capnp.h"

namespace bohm::engine {
namespace {

constexpr std::size_t max_unanswered_batches = 8;

}  // namespace

Replay::Replay(Source source, Timestamp ts, std::string_view application,
               std::vector<Module> modules)
    : source_(std::move(source)), ts_(ts), modules_(std::move(modules)) {
  std::ignore = read_application(application);
}

bool Replay::read_application(std::string_view record) {
  const auto fail = [&](std::string_view why) {
    throw StorageError(fmt::format("the application that {} has as of ts {} cannot be loaded: {}",
                                   source_.name, number(ts_), why));
  };
  const std::shared_ptr<const Application> earlier = stored_.application;
  try {
    stored_ = read_application_record(record, earlier, modules_);
    own_numbers_.clear();
    for (const std::string& name : names_of_procedures(*stored_.application)) {
      own_numbers_.emplace(name, static_cast<ProcedureId>(own_numbers_.size()));
    }
    number_procedures(stored_.procedures);
  } catch (const std::runtime_error& error) {
    fail(error.what());
  } catch (const kj::Exception&) {
    fail("its record is malformed");
  }
  return stored_.application != earlier;
}

void Replay::number_procedures(const std::vector<std::string>& names) {
  procedures_.clear();
  for (const std::string& name : stored_.procedures = names) {
    const auto found = own_numbers_.find(name);
    procedures_.push_back(found != own_numbers_.end() ? std::optional(found->second)
                                                      : std::nullopt);
  }
}

std::shared_ptr<Submission> Replay::read(const Record& record, const BatchLimits& limits) {
  await_and_compare(max_unanswered_batches - 1);
  try {
    const bool changes = record.kind == RecordKind::application && read_application(record.bytes);
    if (changes || !admission_) admission_.emplace(stored_.application, limits);
    if (changes) return take();
    if (record.kind == RecordKind::batch) return read_batch(record.bytes);
    if (record.kind == RecordKind::outcomes) read_outcomes(record.bytes);
  } catch (const kj::Exception&) {
    throw StorageError(source_.place() + " has a malformed record");
  }
  return nullptr;
}

std::shared_ptr<Submission> Replay::read_batch(std::string_view record) {
  RecordMessage message(record);
  const auto batch = message.root<schema::Batch>();
  const std::string_view arguments = view_of(batch.getArguments());
  if (batch.getFirstTs() != number(ts_) + 1) {
    throw StorageError(
        fmt::format("{} has a batch that does not follow ts {}", source_.place(), number(ts_)));
  }
  for (const auto transaction : batch.getTransactions()) {
    const std::size_t procedure = transaction.getProcedure();
    const std::size_t begin =
        std::min<std::size_t>(transaction.getArgumentsBegin(), arguments.size());
    const std::string_view packed = arguments.substr(begin, transaction.getArgumentsEnd() - begin);
    if (procedure >= procedures_.size() || !is_packed(packed) ||
        transaction.getKeys() > schema::Batch::KeySource::REHEARSAL ||
        transaction.getOnce() > schema::Batch::Once::RECALL) {
      throw StorageError(source_.place() + " has a malformed transaction");
    }
    if (!procedures_[procedure]) {
      throw_differs(ts_ + 1, fmt::format("cannot be run: this program has no procedure {}",
                                         quote(stored_.procedures[procedure])));
    }
    try {
      admission_->add_logged(*procedures_[procedure], packed,
                             static_cast<KeySource>(transaction.getKeys()),
                             static_cast<Once>(transaction.getOnce()));
    } catch (...) {
      throw_differs(ts_ + 1, "fails in `keys`, which it did not: " + current_failure().reason);
    }
    ts_ = ts_ + 1;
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
      answered->refusal = *refusal;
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
  if (const std::optional<Problem>& refusal = answered_->refusal) {
    if (refusal->code == Code::storage_failed) throw StorageError(refusal->reason);
    throw StorageError(fmt::format("replaying {}, a change of the application fails: {}",
                                   source_.name, refusal->reason));
  }
}

void Replay::throw_differs(Timestamp ts, std::string_view how) const {
  throw Divergence(
      fmt::format("replaying {}, the call at ts {} {}. A procedure must depend on nothing but its "
                  "arguments and its transaction. {}",
                  source_.name, number(ts), how, source_.way_out(ts)));
}

}  // namespace bohm::engine
