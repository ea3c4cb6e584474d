// The leader's log. All that is added between two syncs makes one entry in etcd.
#pragma once

#include "actors/cluster/link.h"
#include "actors/cluster/standing.h"
#include "engine/storage/format.h"
#include "engine/storage/log.h"

struct ZSTD_CCtx_s;

namespace bohm::actors::cluster {

class EtcdLog final : public engine::Log {
 public:
  // For the server that `state` has as the leader. A failure ends its term in `standing`.
  EtcdLog(Link& link, Standing& standing, const State& state);

  // With no calls in the batch, sync() still makes sure of the lead.
  void add(const engine::Batch& batch) override;
  void add_outcomes(const engine::Batch& executed) override;
  void sync() override;

  // For any thread.
  [[nodiscard]] bool lacks_outcomes() const { return lacks_outcomes_; }  // As of the last sync.
  void close() { is_closed_ = true; }  // Every later sync() throws Deposed.

 private:
  struct Pending {
    engine::RecordKind kind;
    std::string bytes;
    Position position = 0;
    std::vector<std::string> procedures;
  };

  [[nodiscard]] std::vector<std::string> names_in(const engine::Batch& batch);
  [[nodiscard]] std::string compress_pending();
  void append_pending();
  void append(std::string part, Mark mark);
  void confirm_lead();
  void insist(const std::function<bool()>& still_leads);

  Link& link_;
  Standing& standing_;
  const etcd::Revision epoch_;
  Mark head_;
  etcd::Revision head_revision_;
  Mark end_;  // That the pending records lead to.
  engine::Timestamp outcomes_end_;
  bool is_awaited_ = false;  // The next sync.
  std::optional<std::string> failure_;
  std::atomic<bool> lacks_outcomes_ = false;
  std::atomic<bool> is_closed_ = false;

  std::vector<Pending> pending_;
  std::optional<std::uint64_t> named_generation_;
  std::vector<std::string> names_;
  std::shared_ptr<ZSTD_CCtx_s> compressor_;
};

}  // namespace bohm::actors::cluster
