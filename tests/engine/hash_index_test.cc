#include "engine/store/hash_index.h"

#include <doctest/doctest.h>

#include <algorithm>
#include <deque>
#include <map>
#include <random>
#include <set>
#include <thread>

namespace bohm::engine {
namespace {

// Nothing that is retired is freed here, as if a reader never let the watermark pass.
class Indexed {
 public:
  explicit Indexed(bool wide)
      : table_(TableId{0}, {"t", {{"id", wide ? Type::string : Type::int64}}, {"id"}}) {}

  [[nodiscard]] Key key(KeyEncoder& encoder, std::uint64_t id) const {
    return encoder.from_parts(table_, table_.narrow_key() ? Value(id) : Value(std::to_string(id)));
  }

  Version* push(std::uint64_t id, std::uint64_t ts) {
    versions_.emplace_back().become_placeholder(Timestamp{ts});
    return index_.push(key(encoder_, id), &versions_.back(), writer_);
  }
  void remove(std::uint64_t id) { index_.remove(key(encoder_, id), writer_); }

  // The timestamp of the newest version, or zero.
  [[nodiscard]] std::uint64_t find(KeyEncoder& encoder, std::uint64_t id) const {
    const Version* const head = index_.find(key(encoder, id)).head;
    return head == nullptr ? 0 : number(head->ts());
  }

  [[nodiscard]] std::size_t count() const {
    std::size_t entries = 0;
    index_.for_each(!table_.narrow_key(), [&](const HashIndex::Entry&) { ++entries; });
    return entries;
  }

 private:
  HashIndex index_;
  Table table_;
  Heap heap_;
  HeapCache cache_{heap_};
  std::vector<Garbage> garbage_{shard_count};
  HashIndex::Writer writer_{cache_, garbage_, BatchNumber{1}};
  std::deque<Version> versions_;
  KeyEncoder encoder_;
};

TEST_CASE("an index agrees with a map as it grows and shrinks") {
  for (const bool wide : {false, true}) {
    Indexed index(wide);
    KeyEncoder encoder;
    std::map<std::uint64_t, std::uint64_t> model;
    std::mt19937_64 random(1);
    for (std::uint64_t ts = 1; ts <= 40000; ++ts) {
      const std::uint64_t id = random() % 2000;
      const std::uint64_t expected = model.contains(id) ? model[id] : 0;
      REQUIRE(index.find(encoder, id) == expected);
      const bool shrinking = ts / 10000 % 2 == 1;
      if (random() % 100 >= (shrinking ? 99 : 20)) {
        const Version* const previous = index.push(id, model[id] = ts);
        REQUIRE((previous == nullptr ? 0 : number(previous->ts())) == expected);
      } else if (model.erase(id) != 0) {
        index.remove(id);
      }
    }
    CHECK(index.count() == model.size());
  }
}

TEST_CASE("readers find every published key while the writer grows the index under them") {
  for (const bool wide : {false, true}) {
    constexpr std::uint64_t keys = 50000;
    Indexed index(wide);
    index.push(1, 1);
    std::atomic<std::uint64_t> published = 1;
    std::atomic<std::size_t> wrong = 0;
    const auto read = [&](std::uint64_t seed) {
      KeyEncoder encoder;
      for (std::mt19937_64 random(seed); published < keys;) {
        const std::uint64_t id = 1 + random() % published;
        if (index.find(encoder, id) != id) ++wrong;
      }
    };
    std::thread first(read, 1);
    std::thread second(read, 2);
    for (std::uint64_t id = 2; id <= keys; published = id++) {
      index.push(id, id);
      index.push(keys + id, 1);  // Removed keys lie in the way of probes.
      index.remove(keys + id);
    }
    first.join();
    second.join();
    CHECK(wrong == 0);
  }
}

TEST_CASE("near its limit, a heap makes large blocks out of small ones that were freed") {
  Heap heap;
  heap.set_soft_limit(1U << 20U);
  std::vector<char*> small;
  while (heap.used_bytes() <= 2U << 20U) heap.take(size_class(48), 1024, small);
  heap.give(size_class(48), small);
  CHECK(heap.used_bytes() == 0);

  std::vector<char*> large;
  while (heap.used_bytes() < 1U << 20U) heap.take(size_class(4096), 16, large);
  CHECK(*std::ranges::max_element(large) < *std::ranges::max_element(small));
  CHECK(std::set(large.begin(), large.end()).size() == large.size());
}

TEST_CASE("every size has a class that holds it and wastes at most a quarter") {
  for (std::size_t bytes = 1; bytes <= max_row_bytes; bytes += 1 + bytes / 64) {
    REQUIRE(class_bytes(size_class(bytes)) >= bytes);
    REQUIRE(class_bytes(size_class(bytes)) <= std::max(bytes + 15, bytes + bytes / 4));
  }
}

}  // namespace
}  // namespace bohm::engine
