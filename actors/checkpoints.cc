#include "actors/checkpoints.h"

#include <spdlog/spdlog.h>

#include <caf/send.hpp>

#include "engine/base/limits.h"
#include "engine/base/text.h"
#include "engine/storage/survey.h"

namespace bohm::actors {
namespace {

CheckpointResult write_checkpoint(engine::Directory& directory,
                                  std::shared_ptr<engine::CheckpointEncoder> snapshot,
                                  std::uint64_t number, std::uint64_t base) {
  const auto started = std::chrono::steady_clock::now();
  const std::string name = file_name(engine::FileKind::checkpoint, number);
  CheckpointResult result{snapshot->ts()};
  try {
    engine::NewFile file(directory, name);
    engine::ByteBuffer piece;
    for (bool more = true; more; piece.clear()) {
      more = snapshot->next(piece);
      file.append(piece.view());
    }
    snapshot.reset();
    file.keep();
    result.bytes = file.size();
  } catch (const std::runtime_error& error) {
    const std::string reason = fmt::format("the checkpoint has failed: {}", error.what());
    spdlog::error("{}", reason);
    return {.problem = {
                {engine::Code::storage_failed, engine::clip(reason, engine::max_reason_bytes)}}};
  }
  try {
    engine::remove_outdated(directory, base, number);
  } catch (const engine::StorageError& error) {
    spdlog::warn("old files stay until the next checkpoint: {}", error.what());
  }
  spdlog::info("wrote {} at ts {}: {} bytes in {:.2f} s", name, engine::number(result.ts),
               result.bytes, Seconds(std::chrono::steady_clock::now() - started).count());
  return result;
}

void answer_all(std::vector<CheckpointCallback>& callbacks, const CheckpointResult& result) {
  for (const CheckpointCallback& done : std::exchange(callbacks, {})) done(result);
}

}  // namespace

Checkpoints::Checkpoints(caf::actor_system& system, Shared& shared, SequencerHandle sequencer,
                         LogHandle log, const StartLogging& start)
    : shared_(shared),
      sequencer_(std::move(sequencer)),
      log_(std::move(log)),
      writer_(spawn_reader(system)),
      directory_(start.from.directory),
      after_bytes_(start.checkpoint_after_bytes),
      replayed_bytes_(start.from.replayed_bytes),
      base_(start.from.base),
      newest_(start.from.newest),
      has_news_(start.from.has_news),
      log_bytes_(replayed_bytes_) {
  caf::anon_send(writer_, Job{[&shared] { shared.monitor.unpin(); }});
  shared_.storage.checkpoint_ts = newest_.ts;
  shared_.storage.log_bytes = log_bytes_;
}

Checkpoints::~Checkpoints() { caf::anon_send(writer_, Stop{}); }

bool Checkpoints::is_due() {
  if (const engine::Problem* const failure = shared_.storage.failure()) {
    if (snapshot_) on_checkpointed({.problem = *failure});
    answer_all(asked_, {.problem = *failure});
    return false;
  }
  if (shared_.storage.checkpointing) return false;
  if (!has_news_) answer_all(asked_, newest_);
  return has_news_ && (!asked_.empty() || log_bytes_ - log_bytes_at_cut_ >= after_bytes_);
}

void Checkpoints::begin() {
  shared_.storage.checkpointing = true;
  has_news_ = false;
  waiting_.swap(asked_);
  snapshot_ = std::make_shared<engine::CheckpointEncoder>(shared_.store);
  caf::anon_send(log_, Cut{});
}

void Checkpoints::on_logged(const Logged& message) {
  log_bytes_ = replayed_bytes_ + message.bytes;
  shared_.storage.log_bytes = log_bytes_ - log_bytes_at_base_;
  if (!message.new_segment || !snapshot_) return;

  log_bytes_at_cut_ = log_bytes_;
  number_ = message.new_segment->number;
  snapshot_->place_before(*message.new_segment);
  auto job = [directory = directory_, snapshot = std::move(snapshot_), number = number_,
              base = base_, sequencer = sequencer_]() mutable {
    const CheckpointResult result =
        write_checkpoint(*std::exchange(directory, nullptr), std::move(snapshot), number, base);
    caf::anon_send(std::exchange(sequencer, nullptr), Checkpointed{result});
  };
  caf::anon_send(writer_, Job{std::move(job)});
}

// After a failure, the next is due once as much log has been written again.
void Checkpoints::on_checkpointed(const CheckpointResult& result) {
  snapshot_.reset();
  if (result.problem) {
    has_news_ = true;
  } else {
    base_ = number_;
    newest_ = result;
    log_bytes_at_base_ = log_bytes_at_cut_;
    shared_.storage.checkpoint_ts = result.ts;
    shared_.storage.log_bytes = log_bytes_ - log_bytes_at_base_;
  }
  shared_.storage.checkpointing = false;
  answer_all(waiting_, result);
}

}  // namespace bohm::actors
