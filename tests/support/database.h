// The real pipeline, with the plumbing that a test needs around it.
#pragma once

#include <condition_variable>
#include <mutex>
#include <span>

#include "actors/pipeline.h"
#include "engine/storage/disk.h"
#include "tests/support/calls.h"

namespace bohm::test {

[[nodiscard]] config::Topology topology(std::size_t cc, std::size_t execution,
                                        std::size_t batch_transactions = 2000);

[[nodiscard]] Rows read_rows(engine::TableReader& reader);
[[nodiscard]] Result run_on(engine::SnapshotRunner& opened, const Call& call);

// For one thread.
class Database {
 public:
  Database(const config::Topology& topology, const engine::Application& application,
           engine::Environment environment = {});

  // As one submission if they fit in one. It waits only while the pipeline is full.
  void submit(std::span<const Call> calls, bool keep_order = false);

  // Does not wait. After results(), changed_after() has the timestamp of each change.
  void change(const engine::Application& wanted);
  [[nodiscard]] const std::vector<std::uint64_t>& changed_after() const { return changed_after_; }

  // A change in two steps, as a server makes it. The first waits for earlier changes, fills the new
  // indexes while calls go on, and throws CallError. The second waits, and says why it is refused.
  struct Prepared {
    std::shared_ptr<const engine::Application> next;
    std::shared_ptr<engine::IndexBuild> build;
  };
  [[nodiscard]] Prepared prepare(const engine::Application& wanted);
  [[nodiscard]] std::optional<engine::Problem> complete(Prepared change);

  // Waits for the outcomes of all that was submitted since the last time.
  [[nodiscard]] std::vector<Result> results();

  std::vector<Result> run(const std::vector<Call>& calls);
  Result call(const std::string& procedure, engine::Values args = {});
  Result call(const Call& call) { return run({call}).back(); }

  // How far the answers have come. Any thread may ask.
  struct Answered {
    std::uint64_t ts = 0;  // The highest.
    std::size_t changes = 0;
  };
  [[nodiscard]] Answered answered() const;

  // Any thread may call these, which wait. A backup gives its timestamp.
  [[nodiscard]] actors::CheckpointResult checkpoint();
  [[nodiscard]] engine::Timestamp back_up(engine::Directory& to);

  void scale(const actors::ScaleRequest& request);  // And waits for it.
  [[nodiscard]] Rows rows(std::string_view table);
  [[nodiscard]] std::unique_ptr<engine::SnapshotRunner> snapshot(
      std::optional<engine::Timestamp> at = std::nullopt);
  [[nodiscard]] actors::Pipeline& pipeline() { return pipeline_; }

 private:
  void send(bool is_change = false, std::shared_ptr<engine::IndexBuild> build = nullptr);

  mutable std::mutex mutex_;
  std::condition_variable answered_;
  std::size_t unanswered_ = 0;  // Submissions.
  std::vector<Result> results_;
  std::uint64_t answered_ts_ = 0;
  std::vector<std::uint64_t> changed_after_;
  std::size_t unanswered_changes_ = 0;
  std::optional<engine::Problem> refusal_;  // Of the last change.

  actors::Pipeline pipeline_;
  std::unique_ptr<engine::Admission> admission_;
};

}  // namespace bohm::test
