// A stretch of the serial order, and the workers' notes on it. Actors pass it by shared pointer.
//
// Writer:  the sequencer builds it. Then each CC worker writes the accesses in its own lane. Then
//          the execution worker that has claimed a task writes that task, and its own output.
// Readers: each stage reads what the stages before it wrote.
// Freeing: the sequencer keeps it until the batch that collects it is executed too:
//
//   worker 1, in batch 8            worker 2, in batch 7
//   sees v unfilled
//                                   fills v, finishes batch 7
//   looks up v's task in batch 7    <- so a batch must outlive its own completion
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "engine/base/hardware.h"
#include "engine/base/tuning.h"
#include "engine/index/index_set.h"
#include "engine/sequencer/submission.h"
#include "engine/store/watermark.h"
#include "schema/batch.capnp.h"

namespace capnp {
class FlatMessageBuilder;
}

namespace bohm::engine {

// A transaction, as execution sees it.
struct Task {
  enum class State : std::uint8_t { unprocessed, executing, complete };

  std::uint32_t accesses_begin;
  std::uint32_t accesses_end;
  bool overwrites;  // It has declared a blind write.
  KeySource key_source;
  Once once;
  std::uint8_t result_bits;  // As in Submission::Call.
  State state;               // Only through shared_state().

  // Set before it is complete.
  Status status;
  Code code;
  bool leaves_absent;  // Some placeholder of its holds no row, so there may be a key to remove.
  std::size_t worker : 8;
  std::size_t mark : 8;           // Of its digest.
  std::size_t value_offset : 48;  // Of its result or reason, in that worker's output.

  static constexpr std::size_t null_value = (std::size_t{1} << 48U) - 1;
  static constexpr std::size_t dropped_value = null_value - 1;

  [[nodiscard]] std::atomic_ref<State> shared_state() { return std::atomic_ref(state); }
};

// An access that falls in some CC worker's partition.
struct Step {
  std::uint32_t access;
  std::uint32_t task;
};

// How many threads the two stages have.
struct Layout {
  std::size_t cc = 1;
  std::size_t execution = 1;

  [[nodiscard]] std::size_t owner(ShardId shard) const {
    return engine::number(shard) * cc / shard_count;
  }
  [[nodiscard]] std::size_t first_shard(std::size_t worker) const {
    return (worker * shard_count + cc - 1) / cc;
  }
  bool operator==(const Layout&) const = default;
};

class Batch {
 public:
  struct Header {
    BatchNumber number;
    Timestamp first_ts;
    BatchClock clock;
    std::uint64_t seed;
  };

  struct Call {
    ProcedureId procedure;
    PackedValues arguments;
  };

  struct alignas(cache_line_bytes) Output {
    ByteBuffer values;
    std::size_t row_bytes = 0;   // Written by this worker.
    std::uint64_t digest = 0;    // Of its tasks.
    bool leaves_absent = false;  // One of its tasks does.

    // For its tasks' changes to indexes, which other workers read while it adds more.
    std::unique_ptr<std::pmr::monotonic_buffer_resource> changes;
  };

  // Of one task, if the application has indexes.
  struct IndexNote {
    std::span<const EntryChange> changes;
    const Index* awaited = nullptr;  // A run of it could not scan this one yet.
  };

  // What one CC worker's placeholders have replaced: a short cut to collecting them.
  struct alignas(cache_line_bytes) Replaced {
    struct Entry {
      Version* version;
      TableId table;
    };
    Array<Entry> versions;
  };

  Batch();
  ~Batch();

  // For the sequencer.
  void add(std::shared_ptr<Submission> submission) {
    submissions_.push_back(std::move(submission));
  }
  void seal(const Header& header, Layout layout, Tuning tuning);
  void reroute(Layout layout);  // For a finished batch that other workers are to collect.
  [[nodiscard]] std::span<const std::shared_ptr<Submission>> submissions() const {
    return submissions_;
  }
  [[nodiscard]] bool is_empty() const {
    return std::ranges::all_of(submissions_, [](const auto& each) { return each->calls.empty(); });
  }
  void clear();

  std::shared_ptr<const Application> application;
  const IndexSet* indexes = nullptr;  // Null if it has none. Set before seal().
  bool changes_application = false;   // It is the first to have that one.
  bool memory_is_short = false;
  bool has_digest = false;          // Its outcomes are to be compared between runs.
  std::atomic<bool> durable{true};  // Or it need not be. The log's writer sets it.
  Horizon horizon;
  std::vector<std::shared_ptr<Batch>> to_collect;  // Executed, oldest first.
  std::vector<Batch*> earlier;                     // Those not yet executed when it was sealed.

  [[nodiscard]] BatchNumber number() const { return number_; }
  [[nodiscard]] Timestamp first_ts() const { return Timestamp{message_.getFirstTs()}; }
  [[nodiscard]] Timestamp end_ts() const { return first_ts() + tasks_.size(); }
  [[nodiscard]] Timestamp last_ts() const { return Timestamp{engine::number(end_ts()) - 1}; }
  [[nodiscard]] schema::Batch::Reader message() const { return message_; }
  [[nodiscard]] std::string_view message_bytes() const;  // Its one segment.
  [[nodiscard]] Layout layout() const { return layout_; }
  [[nodiscard]] Tuning tuning() const { return tuning_; }
  [[nodiscard]] std::span<Task> tasks() const { return tasks_; }
  [[nodiscard]] std::span<Access> accesses() const { return accesses_; }
  [[nodiscard]] std::span<Access> accesses(const Task& task) const {
    return accesses_.subspan(task.accesses_begin, task.accesses_end - task.accesses_begin);
  }
  [[nodiscard]] Call call(std::size_t position) const {
    const auto entry = transactions_[static_cast<unsigned>(position)];
    const std::size_t begin = entry.getArgumentsBegin();
    return {ProcedureId{entry.getProcedure()},
            PackedValues({arguments_ + begin, entry.getArgumentsEnd() - begin})};
  }

  // For CC workers. The last to arrive at the barrier gets true, and hands the batch on.
  [[nodiscard]] std::span<const Step> lane(std::size_t worker);  // Found now, unless it was routed.
  [[nodiscard]] std::span<Replaced> replaced() { return replaced_; }  // By lane, until rerouted.
  [[nodiscard]] bool arrive_at_barrier();
  [[nodiscard]] bool is_laid_out() const { return cc_workers_left_ == 0; }

  // What the collectors have left for a later batch.
  std::atomic<bool> garbage_waits{false};     // For the watermark.
  std::atomic<bool> garbage_backlog{false};   // For nothing but their time.
  std::atomic<std::size_t> garbage_bytes{0};  // What their lists take, outside the store's heap.

  // For execution workers. Each takes shares of the tasks until none is left, sees them complete,
  // and reports how many. The one that gets true has finished the batch.
  struct Share {
    std::size_t begin;
    std::size_t end;
  };
  [[nodiscard]] std::size_t share_count() const;
  [[nodiscard]] std::optional<Share> take_share();
  [[nodiscard]] bool report_complete(std::size_t shares);
  [[nodiscard]] bool has_room_for_surplus(std::size_t result_bytes);
  [[nodiscard]] Output& output(std::size_t worker) { return outputs_[worker]; }
  [[nodiscard]] std::span<IndexNote> index_notes() { return index_notes_; }
  void note_changes(std::size_t position, std::size_t worker, std::span<const EntryChange> changes);
  void set_outcome_ts(std::size_t position, Timestamp ts) { outcome_ts_[position] = ts; }

  // Once it is executed.
  [[nodiscard]] Value value_of(const Task& task) const;
  [[nodiscard]] Timestamp outcome_ts(std::size_t position) const {
    return tasks_[position].once == Once::no ? first_ts() + position : outcome_ts_[position];
  }
  [[nodiscard]] std::uint64_t digest() const;
  [[nodiscard]] std::size_t row_bytes_written() const;
  [[nodiscard]] bool leaves_absent() const;

 private:
  void build_message(const Header& header);
  void build_tasks();
  void route(Layout layout);
  [[nodiscard]] bool is_routed() const { return tuning_.route && layout_.cc > 1; }

  BatchNumber number_{};
  Layout layout_;
  Tuning tuning_;
  std::vector<std::shared_ptr<Submission>> submissions_;  // They own the wide keys.

  // Readers that come from a builder count nothing against a limit, so all threads can share them.
  ByteBuffer segment_;
  std::unique_ptr<capnp::FlatMessageBuilder> builder_;
  schema::Batch::Reader message_;
  capnp::List<schema::Batch::Transaction>::Reader transactions_;
  const char* arguments_ = nullptr;

  ByteBuffer notes_;  // The tasks and the lanes, and the accesses if they had to be gathered.
  std::span<Task> tasks_;
  std::span<Access> accesses_;
  std::span<Step> steps_;
  std::span<Timestamp> outcome_ts_;  // Of calls with ids, since a repeat has that of the first.
  std::vector<std::span<Step>> lanes_;
  std::vector<std::vector<Step>> picked_lanes_;
  std::vector<Replaced> replaced_;
  std::vector<Output> outputs_;
  std::vector<IndexNote> index_notes_;
  std::size_t share_tasks_ = 1;

  alignas(cache_line_bytes) std::atomic<std::size_t> cc_workers_left_{0};
  std::atomic<std::size_t> shares_taken_{0};
  std::atomic<std::size_t> shares_left_{0};
  std::atomic<std::size_t> surplus_bytes_{0};
};

}  // namespace bohm::engine
