#include "engine/catalog/table.h"

#include <fmt/format.h>

#include <algorithm>

#include "engine/base/limits.h"
#include "engine/base/outcome.h"
#include "engine/base/text.h"

namespace bohm::engine {
namespace {

void check_name(std::string_view what, std::string_view name) {
  if (!is_name(name)) throw DefinitionError(fmt::format("{} {}: {}", what, quote(name), name_rule));
}

std::string no_such_column(const Table& table, std::string_view name) {
  std::vector<std::string_view> known;
  for (const Column& column : table.columns()) known.emplace_back(column.name());
  return fmt::format("table '{}' has no column {}{}", table.name(), quote(name),
                     suggest(name, known));
}

}  // namespace

Column::Column(const ColumnDefinition& definition)
    : type_(definition.type), optional_(definition.optional), name_(definition.name) {
  check_name("column", name_);
  if (type_ == Type::any) {
    throw DefinitionError(fmt::format("column '{}': only a parameter can be of type any", name_));
  }
  Value initial = definition.default_value;
  if (!initial.is_null()) {
    if (optional_) {
      throw DefinitionError(fmt::format(
          "column '{}' cannot both be optional and have a default: a row that leaves it out would "
          "mean either",
          name_));
    }
    const std::optional<Value> converted = convert(initial, type_);
    if (!converted) {
      throw DefinitionError(
          fmt::format("the default of column '{}' {}", name_, mismatch(initial, type_)));
    }
    initial = *converted;
  }
  ByteBuffer packed;
  ValueWriter(packed).add(initial);
  packed_filler_ = packed_default_ = packed.view();
}

void Column::set_cell(char* record, std::uint64_t cell, bool null) const {
  store(record + cell_offset_, cell);
  if (optional_) {
    const unsigned others = load<std::uint8_t>(record + null_offset_) & ~unsigned{null_mask_};
    store(record + null_offset_, static_cast<std::uint8_t>(others | (null ? null_mask_ : 0U)));
  }
}

void Column::convert_and_overwrite(char* record, const Value& value) const {
  if (in_key_ || type_ >= Type::string) {
    throw CallError(Code::procedure_error,
                    fmt::format("column '{}' cannot be set in place: put the whole row", name_));
  }
  const std::optional<Value> converted =
      optional_ && value.is_null() ? value : convert(value, type_);
  if (!converted) {
    throw CallError(Code::bad_arguments,
                    fmt::format("column '{}' {}", name_, mismatch(value, type_)));
  }
  set_cell(record, converted->word(), converted->is_null());
}

Table::Table(TableId id, const TableDefinition& definition) : id_(id), name_(definition.name) {
  check_name("table", name_);
  const auto refuse = [&](const std::string& why) {
    throw DefinitionError(fmt::format("table '{}' {}", name_, why));
  };
  if (definition.columns.size() > max_columns) {
    refuse(fmt::format("has more than {} columns", max_columns));
  }
  for (const ColumnDefinition& column : definition.columns) {
    if (std::ranges::count(columns_, column.name, &Column::name) != 0) {
      refuse(fmt::format("has two columns named '{}'", column.name));
    }
    columns_.emplace_back(column);
    columns_.back().position_ = columns_.size() - 1;
  }

  if (definition.key.empty() || definition.key.size() > max_key_columns) {
    refuse(fmt::format("needs a key of 1 to {} columns", max_key_columns));
  }
  std::vector<std::size_t> positions;
  for (const std::string& part : definition.key) {
    const auto column = std::ranges::find(columns_, part, &Column::name);
    if (column == columns_.end()) throw DefinitionError(no_such_column(*this, part));
    if (column->in_key_) refuse(fmt::format("has column '{}' twice in its key", part));
    if (column->optional_) refuse(fmt::format("has the optional column '{}' in its key", part));
    column->in_key_ = true;
    positions.push_back(column->position_);
  }
  key_ = lay_out(positions);
  narrow_key_ = key().size() == 1 && key()[0]->type() < Type::string;
  integer_key_ = narrow_key_ && key()[0]->type() == Type::int64;

  positions.clear();
  for (const Column& column : columns_) {
    if (!column.in_key_) positions.push_back(column.position_);
  }
  rest_ = lay_out(positions);
  add_indexes(definition);
}

void Table::add_indexes(const TableDefinition& definition) {
  if (definition.indexes.size() > max_indexes) {
    throw DefinitionError(fmt::format("table '{}' has more than {} indexes", name_, max_indexes));
  }
  if (definition.ordered) indexes_.emplace_back(*this, 0, IndexDefinition{});
  for (const IndexDefinition& each : definition.indexes) {
    check_name("index", each.name);
    if (std::ranges::count(definition.indexes, each.name, &IndexDefinition::name) > 1) {
      throw DefinitionError(fmt::format("table '{}' has two indexes named '{}'", name_, each.name));
    }
    for (const Column* const part : indexes_.emplace_back(*this, indexes_.size(), each).parts()) {
      if (!part->in_key() && std::ranges::count(indexed_, part) == 0) indexed_.push_back(part);
    }
  }
}

const Index& Table::index(std::string_view name) const {
  for (const Index& each : indexes_) {
    if (each.definition().name == name) return each;
  }
  std::vector<std::string_view> known;
  for (const Index& each : indexes_) {
    if (!each.is_primary()) known.emplace_back(each.definition().name);
  }
  if (!name.empty()) {
    throw CallError(Code::bad_arguments, fmt::format("table '{}' has no index {}{}", name_,
                                                     quote(name), suggest(name, known)));
  }
  throw CallError(
      Code::bad_arguments,
      fmt::format(
          "'{}' is a hash table, whose rows have no order: give it `ordered: true`, or {}", name_,
          known.empty()
              ? "an index to scan by; `bohm dump` reads it as it is"
              : fmt::format("scan it with `index` set to '{}'", fmt::join(known, "' or '"))));
}

Table::Table(const std::shared_ptr<const Table>& earlier, const TableDefinition& definition)
    : Table(earlier->id_, definition) {
  const auto alike = [](const Column* a, const Column* b) {
    return a->name_ == b->name_ && a->type_ == b->type_ && a->optional_ == b->optional_;
  };
  earlier_ = earlier->earlier_;
  if (!std::ranges::equal(rest_.columns, earlier->rest_.columns, alike))
    earlier_.push_back(earlier);
  if (earlier_.size() == max_layouts) {
    throw DefinitionError(
        fmt::format("the columns of table '{}' may change only {} times", name_, max_layouts - 1));
  }
  layout_ = static_cast<std::uint16_t>(earlier_.size());

  for (Column& column : columns_) {
    const Column* const before = earlier->find_column(column.name_);
    const bool inherits = before != nullptr && column.can_hold(*before);
    column.first_layout_ = inherits ? before->first_layout_ : layout_;
    if (inherits) column.packed_filler_ = before->packed_filler_;
  }
}

TableDefinition Table::definition() const {
  TableDefinition definition{name_};
  for (const Column& each : columns_) {
    definition.columns.push_back({each.name_, each.type_, each.optional_, each.default_value()});
  }
  for (const Column* part : key()) definition.key.push_back(part->name_);
  for (const Index& each : indexes_) {
    if (each.is_primary()) {
      definition.ordered = true;
    } else {
      definition.indexes.push_back(each.definition());
    }
  }
  return definition;
}

Table::Record Table::lay_out(const std::vector<std::size_t>& positions) {
  Record record;
  const std::size_t nulls_begin = positions.size() * cell_bytes;
  std::size_t optionals = 0;
  for (const std::size_t position : positions) {
    Column& column = columns_[position];
    column.cell_offset_ = static_cast<std::uint16_t>(record.columns.size() * cell_bytes);
    if (column.optional_) {
      column.null_offset_ = static_cast<std::uint16_t>(nulls_begin + optionals / 8);
      column.null_mask_ = static_cast<std::uint8_t>(1U << (optionals++ % 8));
    }
    record.columns.push_back(&column);
  }
  record.fixed_bytes = nulls_begin + (optionals + 7) / 8;
  return record;
}

bool Table::Record::fits(std::string_view bytes) const {
  if (bytes.size() < fixed_bytes || bytes.size() > max_stored_row_bytes) return false;
  return std::ranges::all_of(columns, [&](const Column* column) {
    const char* const cell = bytes.data() + column->cell_offset_;
    return column->type() < Type::string ||
           std::size_t{load<std::uint32_t>(cell)} + load<std::uint32_t>(cell + 4) <= bytes.size();
  });
}

const Column* Table::find_column(std::string_view name) const {
  const auto found = std::ranges::find(columns_, name, &Column::name);
  return found == columns_.end() ? nullptr : &*found;
}

const Column& Table::column(std::string_view name) const {
  const Column* const found = find_column(name);
  if (found == nullptr) throw CallError(Code::bad_arguments, no_such_column(*this, name));
  return *found;
}

std::size_t Table::short_row_bytes() const {
  constexpr std::size_t short_string_bytes = 8;
  const std::size_t strings = std::ranges::count_if(
      rest_.columns, [](const Column* column) { return column->type() >= Type::string; });
  return rest_.fixed_bytes + strings * short_string_bytes;
}

Value Table::admit(const Column& column, const Value& value) const {
  if (value.is_null()) {
    const Value initial = column.default_value();
    if (column.optional() || !initial.is_null()) return initial;
    throw CallError(Code::bad_arguments,
                    fmt::format("column '{}' of '{}' needs a value", column.name(), name_));
  }
  const std::optional<Value> converted = convert(value, column.type());
  if (!converted) {
    throw CallError(Code::bad_arguments, fmt::format("column '{}' of '{}' {}", column.name(), name_,
                                                     mismatch(value, column.type())));
  }
  // Zero and minus zero are one key.
  const bool zero = column.type() == Type::float64 && converted->as_float64() == 0;
  return column.in_key() && zero ? Value(0.0) : *converted;
}

template <class ValueOf>
void Table::encode(const Record& record, std::size_t max_bytes, ValueOf value_of,
                   ByteBuffer& out) const {
  const bool is_key = &record == &key_;
  const std::size_t start = out.size();
  const std::size_t nulls_begin = record.columns.size() * cell_bytes;
  char* const fixed = out.extend(record.fixed_bytes);
  std::fill(fixed + nulls_begin, fixed + record.fixed_bytes, 0);

  for (std::size_t at = 0; at < record.columns.size(); ++at) {
    const Column& column = *record.columns[at];
    const Value& given = value_of(at, column);
    const bool plain = column.type() == Type::int64 && given.kind() == Kind::int64;
    const Value value = plain ? given : admit(column, given);
    std::uint64_t cell = value.word();
    if (value.has_payload()) {
      const std::size_t offset = out.size() - start;
      if (offset + value.payload().size() > max_bytes) {
        throw CallError(Code::too_large,
                        fmt::format("column '{}' takes a {} of '{}' past the limit of {} bytes",
                                    column.name(), is_key ? "key" : "row", name_, max_bytes));
      }
      cell = offset | value.payload().size() << 32U;
      out.append(value.payload());
    }
    column.set_cell(out.data() + start, cell, value.is_null());
  }
}

void Table::encode_key(Values parts, ByteBuffer& out) const {
  if (parts.size() != key().size() || std::ranges::any_of(parts, &Value::is_null)) {
    std::string names;
    for (const Column* column : key()) names += (names.empty() ? "" : ", ") + column->name();
    throw CallError(Code::bad_arguments,
                    fmt::format("the key of '{}' is ({}), not {}", name_, names, to_string(parts)));
  }
  const auto part = [&](std::size_t at, const Column&) -> const Value& { return parts[at]; };
  encode(key_, max_key_bytes, part, out);
}

void Table::check_width(Values row) const {
  if (row.size() == columns_.size()) return;
  throw CallError(Code::bad_arguments, fmt::format("a row of '{}' has {} columns, not {}", name_,
                                                   columns_.size(), row.size()));
}

namespace {

auto cell_of(const Values& row) {
  return
      [&row](std::size_t, const Column& column) -> const Value& { return row[column.position()]; };
}

}  // namespace

void Table::encode_key_of(Values row, ByteBuffer& out) const {
  check_width(row);
  encode(key_, max_key_bytes, cell_of(row), out);
}

void Table::encode_rest_of(Values row, ByteBuffer& out) const {
  check_width(row);
  encode(rest_, max_row_bytes, cell_of(row), out);
}

void Table::upgrade(std::uint16_t layout, const char* rest_record, ByteBuffer& out) const {
  const auto value_of = [&](std::size_t, const Column& column) {
    return layout < column.first_layout_ ? *PackedValues(column.packed_filler_).begin()
                                         : earlier_[layout]->column(column.name_).read(rest_record);
  };
  encode(rest_, ~std::size_t{0}, value_of, out);
}

std::string_view Table::check_size(std::string_view rest_record) const {
  if (rest_record.size() <= max_row_bytes) return rest_record;
  throw CallError(Code::too_large, fmt::format("new columns take a row of '{}' past {} bytes",
                                               name_, max_row_bytes));
}

std::string Table::describe_key(const char* key_record) const {
  std::vector<Value> parts;
  for (const Column* column : key()) parts.push_back(column->read(key_record));
  return name_ + to_string(parts);
}

}  // namespace bohm::engine
