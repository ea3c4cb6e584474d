#include "actors/reader_pool.h"

#include <caf/logger.hpp>
#include <caf/send.hpp>

namespace bohm::actors {

void ReaderPool::run(std::function<void()> job, std::function<void()> done) {
  const std::lock_guard lock(mutex_);
  if (idle_.empty()) {
    idle_.push_back(readers_.size());
    readers_.push_back(spawn_reader(system_));
    caf::logger::set_current_actor_system(nullptr);  // As in pipeline.cc.
  }
  const std::size_t reader = idle_.back();
  idle_.pop_back();
  auto whole = [this, reader, job = std::move(job), done = std::move(done)]() mutable {
    std::exchange(job, nullptr)();
    {
      const std::lock_guard again(mutex_);
      idle_.push_back(reader);
    }
    std::exchange(done, nullptr)();
  };
  caf::anon_send(readers_[reader], Job{std::move(whole)});
}

void ReaderPool::stop() {
  const std::lock_guard lock(mutex_);
  for (const ReaderHandle& reader : readers_) caf::anon_send(reader, Stop{});
}

}  // namespace bohm::actors
