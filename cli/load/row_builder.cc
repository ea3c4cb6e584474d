#include "cli/load/row_builder.h"

#include <fmt/core.h>

#include <algorithm>
#include <cctype>

#include "cli/load/numbers.h"
#include "engine/base/outcome.h"
#include "engine/base/text.h"
#include "engine/catalog/row.h"

namespace bohm::cli::load {
namespace {

std::string fold_name(std::string_view name) {
  std::string folded;
  for (name = trim(name); !name.empty(); name = trim(name.substr(1))) {
    if (name[0] == '_' || name[0] == '-') continue;
    folded += static_cast<char>(std::tolower(static_cast<unsigned char>(name[0])));
  }
  return folded;
}

}  // namespace

void require_utf8(std::string_view text) {
  if (engine::is_utf8(text)) return;
  throw BadRow(fmt::format(
      "{} is not UTF-8, nor valid in an encoding that was marked or named; name the file's own, as "
      "in --encoding windows-1252",
      engine::quote(text)));
}

RowBuilder::RowBuilder(const engine::Table& table, RowSink& sink)
    : table_(table), sink_(sink), row_(table.columns().size()) {
  folded_names_.reserve(row_.size());
  for (const engine::Column& column : table.columns()) {
    folded_names_.push_back(fold_name(column.name()));
  }
}

const engine::Column* RowBuilder::match(std::string_view name) const {
  if (const engine::Column* const exact = table_.find_column(trim(name))) return exact;
  const std::string folded = fold_name(name);
  if (folded.empty() || std::ranges::count(folded_names_, folded) != 1) return nullptr;
  return &table_.columns()[std::ranges::find(folded_names_, folded) - folded_names_.begin()];
}

std::string RowBuilder::explain_extra(std::string_view name) const {
  std::vector<std::string_view> names(row_.size());
  std::ranges::transform(table_.columns(), names.begin(), &engine::Column::name);
  return fmt::format("'{}' has no column {}{} (--ignore-extra leaves such columns out)",
                     table_.name(), engine::quote(name), engine::suggest(trim(name), names));
}

void RowBuilder::begin() {
  std::ranges::fill(row_, engine::Value());
  kept_.clear();
  turn_to(nullptr);
}

void RowBuilder::finish() {
  std::size_t most_bytes = 0;
  for (const engine::Column& column : table_.columns()) {
    engine::Value value = row_[column.position()];
    if (value.is_null()) {
      turn_to(&column);
      if (is_required(column)) throw BadRow("it needs a value");
      value = column.default_value();
    }
    most_bytes += engine::cell_bytes + 1 + (value.has_payload() ? value.payload().size() : 0);
  }
  turn_to(nullptr);
  if (most_bytes <= engine::max_key_bytes) return;
  try {
    check_sizes();
  } catch (const engine::CallError& error) {
    throw BadRow(error.what());
  }
}

void RowBuilder::check_sizes() {
  records_.clear();
  table_.encode_key_of(row_, records_);
  const std::size_t key_bytes = records_.size();
  table_.encode_rest_of(row_, records_);
  const engine::Row row(records_.data(), records_.data() + key_bytes);
  for (const engine::Index& index : table_.indexes()) {
    entry_.clear();
    index.encode(row, entry_);
  }
}

void RowBuilder::refuse(std::uint64_t line, std::string_view why) {
  std::string place = fmt::format("line {}", line);
  if (field_ != 0 || column_ != nullptr) place += ", column";
  if (field_ != 0) place += fmt::format(" {}", field_);
  if (column_ != nullptr) place += fmt::format(" '{}'", column_->name());
  sink_.refuse(fmt::format("{}: {}", place, why));
}

}  // namespace bohm::cli::load
