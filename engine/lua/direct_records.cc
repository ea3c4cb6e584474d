#include "engine/lua/direct_records.h"

#include "engine/base/limits.h"
#include "engine/base/text.h"
#include "engine/lua/converter.h"

namespace bohm::engine::lua::direct {
namespace {

bool pack_row(ValueWriter out, const Record& row) {
  const std::size_t mark = out.open(Kind::map);
  for (const Column& column : row.table->columns()) {
    const Value cell = for_column(column, row.cells[column.position()]);
    const bool fits = cell.is_null() ? column.optional() : cell.kind() == kind_of(column.type());
    if (!fits || (cell.kind() != Kind::bytes && !is_plain_result(cell, false))) return false;
    out.add(column.name());
    out.add(cell);
  }
  out.close(mark);
  return true;
}

}  // namespace

bool is_plain_result(const Value& slot, bool saw_bytes) {
  if (slot.kind() == Kind::float64) return std::isfinite(slot.as_float64());
  if (slot.kind() != Kind::string) return is_scalar(slot);
  return !saw_bytes && slot.payload().size() <= max_row_bytes && is_utf8(slot.payload());
}

bool Records::append(const Value& list, std::span<const Value> items) {
  if (list.kind() != record_kind || (*this)[list].table != nullptr) return false;
  Record& record = records_[list.word()];
  if (const std::size_t length = record.length + items.size(); length > record.room.size()) {
    const std::span<Value> larger = take_cells(2 * length);
    if (larger.empty()) return false;
    std::ranges::copy(record.items(), larger.begin());
    record.room = larger;
  }
  for (const Value& item : items) {
    const bool is_row = item.kind() == record_kind && (*this)[item].table != nullptr;
    if (item.is_null() || !(is_row || is_scalar(item))) return false;
    record.room[record.length++] = item;
  }
  return true;
}

bool Records::read_options(const Table& table, const Value& slot, ScanOptions& options) {
  if (slot.is_null()) return true;
  if (slot.kind() != record_kind || !(*this)[slot].is_map()) return false;
  const std::span<Value> cells = (*this)[slot].cells;
  std::array<std::pair<Value, Values*>, 3> bounds{};
  std::size_t bound_count = 0;
  for (std::size_t at = 0; at < cells.size() && !cells[at].is_null(); at += 2) {
    const std::string_view name = cells[at].payload();
    const Value& value = cells[at + 1];
    if (value.is_null()) continue;
    if (name == "prefix") {
      bounds.at(bound_count++) = {value, &options.prefix};
    } else if (name == "from" || name == "to") {
      bounds.at(bound_count++) = {value, name == "to" ? &options.to : &options.from};
    } else if (name == "limit" && value.kind() == Kind::int64 && value.as_int64() >= 0) {
      options.limit = value.word();
    } else if (name == "reverse" && value.kind() == Kind::boolean) {
      options.reverse = value.as_bool();
    } else if (name == "index" && value.kind() == Kind::string) {
      options.index = value.payload();
    } else {
      return false;
    }
  }
  const Index& order = table.index(options.index);
  return std::ranges::all_of(std::span(bounds).first(bound_count), [&](const auto& bound) {
    return read_bound(order, bound.first, *bound.second);
  });
}

bool Records::read_bound(const Index& order, const Value& slot, Values& bound) {
  if (slot.kind() != record_kind || !(*this)[slot].is_list()) return false;
  const std::span<Value> items = (*this)[slot].items();
  const std::span<Value> parts = take_cells(items.size());
  if (parts.size() != items.size() || parts.size() > order.parts().size()) return false;
  for (std::size_t at = 0; at < parts.size(); ++at) {
    if (!is_scalar(items[at])) return false;
    parts[at] = for_column(*order.parts()[at], items[at]);
  }
  bound = Values(parts);
  return true;
}

bool Records::pack(Value& slot, bool saw_bytes) {
  packed_.clear();
  ValueWriter out(packed_);
  const Record& record = (*this)[slot];
  if (record.table != nullptr) {
    if (!pack_row(out, record)) return false;
  } else {
    if (!record.is_list()) return false;
    const std::size_t mark = out.open(Kind::list);
    std::size_t cells = 0;  // Lua charges for each, and a list may have one row many times.
    for (const Value& item : record.items()) {
      if (item.kind() == record_kind) {
        cells += (*this)[item].cells.size();
        if (cells > cells_.size() || !pack_row(out, (*this)[item])) return false;
      } else {
        if (!is_plain_result(item, saw_bytes)) return false;
        out.add(item);
      }
    }
    out.close(mark);
  }
  slot = *PackedValues(packed_.view()).begin();
  return packed_.size() <= max_result_bytes;
}

}  // namespace bohm::engine::lua::direct
