#include "engine/sequencer/batch.h"

#include <capnp/message.h>

#include <algorithm>
#include <array>

#include "engine/base/limits.h"

namespace bohm::engine {
namespace {

// Several shares for each worker even out the load when some have less of a core than others.
constexpr std::size_t shares_per_worker = 4;
// Short shares keep the workers close together in the serial order, where fewer inputs are
// unfilled.
constexpr std::size_t share_keys = 80;
constexpr std::size_t least_share_tasks = 8;
constexpr std::size_t kept_bytes = 4U << 20U;

template <class T>
std::span<T> carve(char*& memory, std::size_t count) {
  return {reinterpret_cast<T*>(std::exchange(memory, memory + count * sizeof(T))), count};
}

}  // namespace

Batch::Batch() = default;
Batch::~Batch() = default;

void Batch::seal(const Header& header, Layout layout, Tuning tuning) {
  number_ = header.number;
  layout_ = layout;
  tuning_ = tuning;
  Timestamp ts = header.first_ts;
  for (const auto& submission : submissions_) {
    if (!submission->stamps.empty()) submission->stamp(0, submission->calls.size(), ts);
    ts = ts + submission->calls.size();
  }
  build_message(header);
  build_tasks();
  index_notes_.assign(indexes != nullptr ? tasks_.size() : 0, {});
  route(layout);

  outputs_.resize(layout.execution);
  replaced_.resize(layout.cc);
  share_tasks_ = tasks_.size();
  if (layout.execution > 1) {
    const std::size_t by_workers = tasks_.size() / (layout.execution * shares_per_worker);
    const std::size_t by_keys =
        share_keys * tasks_.size() / (std::max(accesses_.size(), tasks_.size()) + 1);
    share_tasks_ = std::min(by_workers, by_keys);
  }
  share_tasks_ = std::max(share_tasks_, least_share_tasks);
  cc_workers_left_ = layout.cc;
  shares_taken_ = 0;
  surplus_bytes_ = 0;
  shares_left_ = share_count();
}

void Batch::build_message(const Header& header) {
  unsigned count = 0;
  unsigned argument_bytes = 0;
  for (const auto& submission : submissions_) {
    count += static_cast<unsigned>(submission->calls.size());
    argument_bytes += static_cast<unsigned>(submission->arguments.size());
  }

  // One segment that is sure to be large enough. A builder needs it zeroed, but for the whole words
  // of the arguments, which come last.
  constexpr std::size_t spare_words = 3;  // The root pointer, the list's tag, and padding.
  const std::size_t words = capnp::sizeInWords<schema::Batch>() + spare_words +
                            capnp::sizeInWords<schema::Batch::Transaction>() * count +
                            argument_bytes / sizeof(capnp::word);
  void* const segment = segment_.extend(words * sizeof(capnp::word));
  const std::size_t overwritten = argument_bytes / sizeof(capnp::word) * sizeof(capnp::word);
  std::memset(segment, 0, segment_.size() - overwritten);
  store(segment_.data() + segment_.size() - sizeof(capnp::word), std::uint64_t{0});
  builder_ = std::make_unique<capnp::FlatMessageBuilder>(
      kj::arrayPtr(static_cast<capnp::word*>(segment), words));

  auto batch = builder_->initRoot<schema::Batch>();
  batch.setFirstTs(engine::number(header.first_ts));
  batch.setTimeUs(header.clock.time_us);
  batch.setIdsExpireUs(header.clock.ids_expire_us);
  batch.setSeed(header.seed);
  auto transactions = batch.initTransactions(count);
  auto arguments = batch.initArguments(argument_bytes);
  unsigned position = 0;
  std::uint32_t offset = 0;
  for (const auto& submission : submissions_) {
    const std::uint32_t base = offset;
    copy_bytes(arguments.asChars().begin() + base, submission->arguments.view());
    for (const Submission::Call& call : submission->calls) {
      auto transaction = transactions[position++];
      transaction.setProcedure(engine::number(call.procedure));
      transaction.setArgumentsBegin(std::exchange(offset, base + call.arguments_end));
      transaction.setArgumentsEnd(offset);
      transaction.setKeys(static_cast<schema::Batch::KeySource>(call.key_source));
      transaction.setOnce(static_cast<schema::Batch::Once>(call.once));
    }
  }
  message_ = batch.asReader();
  transactions_ = transactions.asReader();
  arguments_ = arguments.asChars().begin();
}

std::string_view Batch::message_bytes() const {
  const auto bytes = builder_->getSegmentsForOutput()[0].asChars();
  return {bytes.begin(), bytes.size()};
}

void Batch::build_tasks() {
  std::size_t keys = 0;
  for (const auto& submission : submissions_) keys += submission->accesses.size();
  const std::size_t count = transactions_.size();
  const std::size_t gathered = submissions_.size() == 1 ? 0 : keys;
  char* memory = notes_.extend(gathered * sizeof(Access) +
                               count * (sizeof(Task) + sizeof(Timestamp)) + keys * sizeof(Step));
  accesses_ = carve<Access>(memory, gathered);
  tasks_ = carve<Task>(memory, count);
  steps_ = carve<Step>(memory, keys);
  outcome_ts_ = carve<Timestamp>(memory, count);

  Task* task = tasks_.data();
  std::uint32_t offset = 0;
  for (const auto& submission : submissions_) {
    const std::uint32_t base = offset;
    for (const Submission::Call& call : submission->calls) {
      *task++ = {offset,    base + call.keys_end, call.overwrites,         call.key_source,
                 call.once, call.result_bits,     Task::State::unprocessed};
      offset = base + call.keys_end;
    }
    if (gathered == 0) {
      accesses_ = submission->accesses.items();
    } else {
      std::ranges::copy(submission->accesses.items(), accesses_.data() + base);
    }
  }
}

// A counting sort by owner. It is stable, so each lane is in the order of the timestamps.
void Batch::route(Layout layout) {
  layout_ = layout;
  if (!is_routed()) {
    picked_lanes_.resize(layout.cc);
    return;
  }
  std::array<std::size_t, max_stage_threads> sizes{};
  for (const Access& access : accesses_) ++sizes[layout.owner(access.key.shard())];

  lanes_.clear();
  std::array<Step*, max_stage_threads> ends{};
  for (std::size_t worker = 0, begin = 0; worker < layout.cc; begin += sizes[worker++]) {
    ends[worker] = lanes_.emplace_back(steps_.subspan(begin, sizes[worker])).data();
  }
  for (std::uint32_t task = 0, at = 0; task < tasks_.size(); ++task) {
    for (const std::uint32_t end = tasks_[task].accesses_end; at < end; ++at) {
      *ends[layout.owner(accesses_[at].key.shard())]++ = {at, task};
    }
  }
}

void Batch::reroute(Layout layout) {
  route(layout);
  replaced_.clear();
}

std::span<const Step> Batch::lane(std::size_t worker) {
  if (is_routed()) return lanes_[worker];
  std::vector<Step> picked = std::move(picked_lanes_[worker]);  // Off the line that workers share.
  picked.clear();
  for (std::uint32_t task = 0; task < tasks_.size(); ++task) {
    for (std::uint32_t at = tasks_[task].accesses_begin; at < tasks_[task].accesses_end; ++at) {
      if (layout_.owner(accesses_[at].key.shard()) == worker) picked.push_back({at, task});
    }
  }
  return picked_lanes_[worker] = std::move(picked);
}

// Acquire and release, here and in report_complete(): the last one passes on what all have written.
bool Batch::arrive_at_barrier() {
  return cc_workers_left_.fetch_sub(1, std::memory_order_acq_rel) == 1;
}

std::size_t Batch::share_count() const { return (tasks_.size() + share_tasks_ - 1) / share_tasks_; }

std::optional<Batch::Share> Batch::take_share() {
  const std::size_t begin = shares_taken_.fetch_add(1, std::memory_order_relaxed) * share_tasks_;
  if (begin >= tasks_.size()) return std::nullopt;
  return Share{begin, std::min(begin + share_tasks_, tasks_.size())};
}

bool Batch::report_complete(std::size_t shares) {
  return shares != 0 && shares_left_.fetch_sub(shares, std::memory_order_acq_rel) == shares;
}

bool Batch::has_room_for_surplus(std::size_t result_bytes) {
  return (surplus_bytes_ += result_bytes) <= max_surplus_result_bytes;
}

void Batch::note_changes(std::size_t position, std::size_t worker,
                         std::span<const EntryChange> changes) {
  auto& memory = outputs_[worker].changes;
  if (!memory) memory = std::make_unique<std::pmr::monotonic_buffer_resource>();
  auto* const copies =
      static_cast<EntryChange*>(memory->allocate(changes.size_bytes(), alignof(EntryChange)));
  EntryChange* copy = copies;
  for (const auto& [index, entry, added] : changes) {
    auto* const bytes = static_cast<char*>(memory->allocate(entry.size(), 1));
    copy_bytes(bytes, entry);
    std::construct_at(copy++, EntryChange{index, {bytes, entry.size()}, added});
    outputs_[worker].row_bytes += entry.size();
  }
  index_notes_[position].changes = {copies, copy};
}

Value Batch::value_of(const Task& task) const {
  if (task.value_offset >= Task::dropped_value) return {};
  return *PackedValues::Iterator(outputs_[task.worker].values.view().data() + task.value_offset);
}

std::uint64_t Batch::digest() const {
  std::uint64_t sum = 0;
  for (const Output& output : outputs_) sum += output.digest;
  return sum;
}

std::size_t Batch::row_bytes_written() const {
  std::size_t bytes = 0;
  for (const Output& output : outputs_) bytes += output.row_bytes;
  return bytes;
}

bool Batch::leaves_absent() const { return std::ranges::any_of(outputs_, &Output::leaves_absent); }

void Batch::clear() {
  to_collect.clear();
  earlier.clear();
  garbage_waits = false;
  garbage_backlog = false;
  garbage_bytes = 0;
  application.reset();
  submissions_.clear();
  builder_.reset();
  segment_.clear(kept_bytes);
  notes_.clear(kept_bytes);
  for (Replaced& replaced : replaced_) replaced.versions.clear();
  for (Output& output : outputs_) {
    output.values.clear();
    output.row_bytes = 0;
    output.digest = 0;
    if (output.changes) output.changes->release();
    output.leaves_absent = false;
  }
}

}  // namespace bohm::engine
