// Shared objects that are used again, so that their buffers are allocated once and stay in cache.
#pragma once

#include <memory>
#include <mutex>
#include <vector>

namespace bohm::engine {

// T needs a clear() that readies it for its next use. Any thread may drop an object, also after the
// pool is gone.
template <class T>
class Pool {
 public:
  [[nodiscard]] std::shared_ptr<T> take() {
    std::unique_ptr<T> object = shelf_->take();
    return {object ? object.release() : new T, [shelf = shelf_](T* used) { shelf->put(used); }};
  }

 private:
  class Shelf {
   public:
    std::unique_ptr<T> take() {
      const std::lock_guard lock(mutex_);
      if (spares_.empty()) return nullptr;
      std::unique_ptr<T> object = std::move(spares_.back());
      spares_.pop_back();
      return object;
    }

    void put(T* used) {
      std::unique_ptr<T> object(used);
      object->clear();
      const std::lock_guard lock(mutex_);
      if (spares_.size() < max_spares) spares_.push_back(std::move(object));
    }

   private:
    static constexpr std::size_t max_spares = 16;

    std::mutex mutex_;
    std::vector<std::unique_ptr<T>> spares_;
  };

  std::shared_ptr<Shelf> shelf_ = std::make_shared<Shelf>();
};

}  // namespace bohm::engine
