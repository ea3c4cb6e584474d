#include "engine/execution/draft.h"

namespace bohm::engine {

const Draft::Write* Draft::find(const Key& key) {
  const std::size_t at = finder_.find(std::span(writes_), key);
  return at == writes_.size() ? nullptr : &writes_[at];
}

void Draft::list_writes(const Catalog& catalog, std::vector<View::Write>& to) const {
  for (const Write& write : writes_) {
    const Table& table = catalog.table(write.key.table);
    if (!table.indexes().empty()) to.push_back({&table, write.key, write.row()});
  }
}

Draft::Write& Draft::write_of(const Key& key) {
  const std::size_t at = finder_.find(std::span(writes_), key);
  if (at != writes_.size()) return writes_[at];
  if (!key.wide) return writes_.emplace_back(Write{key, keep(key.bytes()).data()});

  Key own = key;
  const auto* const wide = reinterpret_cast<const char*>(&key.wide_key());
  own.word = std::bit_cast<std::uint64_t>(keep({wide, key.wide_key().total_bytes()}).data());
  return writes_.emplace_back(Write{own, own.record()});
}

const Draft::Write& Draft::put(const Key& key, std::string_view rest) {
  Write& write = write_of(key);
  if (rest.size() > write.rest.size()) {
    write.rest = keep(rest);
  } else {
    write.rest = write.rest.first(rest.size());
    copy_bytes(write.rest.data(), rest);
  }
  write.present = true;
  return write;
}

std::span<char> Draft::keep(std::string_view bytes) {
  auto* const copy = static_cast<char*>(memory_.allocate(bytes.size(), alignof(WideKey)));
  copy_bytes(copy, bytes);
  kept_bytes_ += bytes.size();
  return {copy, bytes.size()};
}

std::string_view Draft::upgrade(const Table& table, const Version& version) {
  upgraded_.clear();
  table.upgrade(version.layout(), version.row().data(), upgraded_);
  const std::span<char> copy = keep(upgraded_.view());
  return {copy.data(), copy.size()};
}

void Draft::release() {
  writes_.clear();
  finder_.reset();
  kept_bytes_ = 0;
  memory_.release();
}

}  // namespace bohm::engine
