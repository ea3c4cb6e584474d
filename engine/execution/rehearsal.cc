#include "engine/execution/rehearsal.h"

#include "engine/store/guess.h"
#include "engine/store/once.h"

namespace bohm::engine {

bool Rehearsal::claim(const Key& id) {
  const Version* const head = store_.index(id).find(id).head;
  const bool stored = head != nullptr && head->state() == Version::State::present &&
                      !Remembered::has_expired(head->row(), ids_expire_us_);
  if (stored || committed_.find(id) != nullptr) return false;
  committed_.put(id, {});
  return true;
}

std::string_view Rehearsal::run(Procedure& procedure, Values args,
                                std::optional<std::span<const Access>> declared) {
  own_.clear();
  touched_.clear();
  tally_ = {};
  declared_ = declared;
  finder_.reset();
  result_.clear();
  call(procedure, args, next_, result_);
  next_.ts = next_.ts + 1;

  if (status() == Status::committed) {
    for (const Draft::Write& write : own_.writes()) {
      if (write.present) {
        committed_.put(write.key, write.bytes());
      } else {
        committed_.erase(write.key);
      }
    }
    for (const auto& [index, entry, added] : index_changes()) {
      if (added) added_[index].emplace(entry, now());
    }
  }
  guess_.clear();
  for (const Draft::Write& write : touched_.writes()) add_to_guess(guess_, write.key);
  return guess_.view();
}

std::optional<std::string_view> Rehearsal::earlier(const Table& table, const Key& key) {
  if (const Draft::Write* const write = committed_.find(key)) {
    return write->present ? std::optional(write->bytes()) : std::nullopt;
  }
  const Version* const head = store_.index(key).find(key).head;
  if (head == nullptr || head->state() != Version::State::present) return std::nullopt;
  return own_.rest_of(table, *head);
}

void Rehearsal::allow_write(const Table& table, const Key& key) {
  if (touched_.find(key) != nullptr) return;
  if (declared_) {
    const std::size_t at = finder_.find(*declared_, key);
    if (at == declared_->size() || !(*declared_)[at].key.is_written()) throw_undeclared(table, key);
  } else {
    tally_.count(key);
  }
  touched_.erase(key);
}

Row Rehearsal::get(const Table& table, Values parts) {
  const Key key = encoder_.from_parts(table, parts);
  const std::optional<Row> own = own_.written(key);
  return own ? *own : stored(table, key);
}

Row Rehearsal::stored(const Table& table, const Key& key) {
  const std::optional<std::string_view> rest = earlier(table, key);
  return rest ? Row(own_.keep(key.bytes()).data(), rest->data()) : Row();
}

void Rehearsal::put(const Table& table, Values row) {
  const Key key = encoder_.from_row(table, row);
  allow_write(table, key);
  scratch_.clear();
  table.encode_rest_of(row, scratch_);
  own_.put(key, scratch_.view());
}

MutableRow Rehearsal::update(const Table& table, Values parts) {
  const Key key = encoder_.from_parts(table, parts);
  allow_write(table, key);
  if (const Draft::Write* const write = own_.find(key)) return write->row();
  const std::optional<std::string_view> rest = earlier(table, key);
  return rest ? own_.put(key, table.check_size(*rest)).row() : MutableRow();
}

void Rehearsal::erase(const Table& table, Values parts) {
  const Key key = encoder_.from_parts(table, parts);
  allow_write(table, key);
  own_.erase(key);
}

}  // namespace bohm::engine
