#include "actors/cluster/etcd_log.h"

#include <zstd.h>

#include <thread>

#include "engine/base/check.h"
#include "engine/storage/application_record.h"
#include "engine/storage/outcomes_record.h"
#include "schema/cluster.capnp.h"

namespace bohm::actors::cluster {
namespace {

constexpr std::size_t max_part_bytes = 1U << 20U;  // By default etcd takes 1.5 MiB in a request.
constexpr std::size_t key_overhead_bytes = 256;    // About what a key costs etcd beside its value.

std::string record_of(capnp::MessageBuilder& message) {
  engine::ByteBuffer bytes;
  engine::append_segment(bytes, message);
  return std::string(bytes.view());
}

}  // namespace

EtcdLog::EtcdLog(Link& link, Standing& standing, const State& state)
    : link_(link),
      standing_(standing),
      epoch_(state.epoch),
      head_(state.head),
      head_revision_(state.head_revision),
      end_(state.head),
      outcomes_end_(state.head.ts),
      compressor_(ZSTD_createCCtx(), ZSTD_freeCCtx) {
  ZSTD_CCtx_setParameter(compressor_.get(), ZSTD_c_compressionLevel, 1);
  ZSTD_CCtx_setParameter(compressor_.get(), ZSTD_c_checksumFlag, 1);
}

void EtcdLog::add(const engine::Batch& batch) {
  if (batch.changes_application) {
    capnp::MallocMessageBuilder message;
    engine::write_application(message, *batch.application);
    pending_.push_back({engine::RecordKind::application, record_of(message), ++end_.position});
  }
  if (!batch.tasks().empty()) {
    pending_.push_back({engine::RecordKind::batch, std::string(batch.message_bytes()),
                        end_.position += batch.tasks().size(), names_in(batch)});
  }
  is_awaited_ = true;
  end_.ts = batch.last_ts();
  BOHM_CHECK(end_.position == position_of(end_.ts, *batch.application));
}

std::vector<std::string> EtcdLog::names_in(const engine::Batch& batch) {
  const std::uint64_t generation = batch.application->generation;
  if (std::exchange(named_generation_, generation) != generation) {
    names_ = engine::names_of_procedures(*batch.application);
  }
  std::vector<std::string> called;
  for (const auto transaction : batch.message().getTransactions()) {
    const std::size_t procedure = transaction.getProcedure();
    if (procedure >= called.size()) called.resize(procedure + 1);
    if (called[procedure].empty()) called[procedure] = names_[procedure];
  }
  return called;
}

void EtcdLog::add_outcomes(const engine::Batch& executed) {
  capnp::MallocMessageBuilder message;
  engine::write_outcomes(message, executed);
  pending_.push_back({engine::RecordKind::outcomes, record_of(message)});
  outcomes_end_ = executed.last_ts();
}

std::string EtcdLog::compress_pending() {
  std::size_t bytes = 0;
  for (const Pending& each : pending_) bytes += each.bytes.size() + 256;
  capnp::MallocMessageBuilder message(static_cast<unsigned>(bytes / sizeof(capnp::word)));
  auto entry = message.initRoot<schema::cluster::Entry>();
  const Pending* pending = pending_.data();
  for (auto record : entry.initRecords(static_cast<unsigned>(pending_.size()))) {
    record.setKind(number(pending->kind));
    record.setBytes(engine::data_of(pending->bytes));
    record.setPosition(pending->position);
    auto names = record.initProcedures(static_cast<unsigned>(pending->procedures.size()));
    for (unsigned at = 0; at < names.size(); ++at) {
      if (!pending->procedures[at].empty()) names.set(at, pending->procedures[at]);
    }
    ++pending;
  }
  pending_.clear();

  const std::string plain = encode(message);
  std::string packed(ZSTD_compressBound(plain.size()), '\0');
  const std::size_t size =
      ZSTD_compress2(compressor_.get(), packed.data(), packed.size(), plain.data(), plain.size());
  BOHM_CHECK(ZSTD_isError(size) == 0);
  packed.resize(size);
  return packed;
}

void EtcdLog::sync() {
  if (is_closed_) throw engine::Deposed("it has given up its log");
  const bool is_awaited = std::exchange(is_awaited_, false);
  if (!pending_.empty()) {
    append_pending();
  } else if (is_awaited && !failure_) {
    confirm_lead();
  }
  lacks_outcomes_ = !failure_ && outcomes_end_ < end_.ts;
  if (!failure_) return;
  standing_.step_down(*failure_);
  if (is_awaited) throw engine::Deposed(*failure_);  // Outcomes alone still go to its own disk.
}

void EtcdLog::append_pending() {
  const Position begin = head_.position;
  const std::string entry = compress_pending();
  for (unsigned index = 0; index * max_part_bytes < entry.size() && !failure_; ++index) {
    const bool last = (index + 1) * max_part_bytes >= entry.size();
    capnp::MallocMessageBuilder message;
    auto part = message.initRoot<schema::cluster::Part>();
    part.setBegin(begin);
    part.setIndex(index);
    part.setLast(last);
    part.setData(
        engine::data_of(std::string_view(entry).substr(index * max_part_bytes, max_part_bytes)));
    append(encode(message), last ? end_ : head_);
  }
}

// A try that has timed out may have succeeded, or may yet. Only one can, since each moves the head.
void EtcdLog::append(std::string part, Mark mark) {
  using Of = etcd::Condition::Of;
  const Keys& keys = link_.keys;
  mark.offset = head_.offset + part.size() + key_overhead_bytes;
  mark.epoch = epoch_;
  const etcd::Transaction write{
      .conditions = {{keys.leader(), Of::creation, epoch_},
                     {keys.head(), Of::modification, head_revision_}},
      .puts = {{keys.log(mark), std::move(part)}, {keys.head(), encode(mark)}}};

  insist([&] {
    const etcd::Result result = link_.etcd.run(write, 2 * link_.timeout());
    if (result.succeeded) {
      head_revision_ = result.revision;
    } else {
      const State state = link_.state();
      if (state.head.epoch != epoch_ || state.head.offset != mark.offset) return false;
      head_revision_ = state.head_revision;
    }
    head_ = mark;
    return true;
  });
}

void EtcdLog::confirm_lead() {
  insist([&] { return link_.certain_state().epoch == epoch_; });
}

void EtcdLog::insist(const std::function<bool()>& still_leads) {
  for (const Clock::time_point deadline = Clock::now() + link_.patience();;) {
    try {
      if (!still_leads()) failure_ = "its lease has ended";
      return;
    } catch (const std::runtime_error& error) {
      if (Clock::now() > deadline) {
        failure_ = error.what();
        return;
      }
      std::this_thread::sleep_for(retry_pause);
    }
  }
}

}  // namespace bohm::actors::cluster
