// What both formats do with a row: match its names to columns, check it, and hand it on.
#pragma once

#include <forward_list>
#include <string>
#include <string_view>
#include <vector>

#include "cli/load/rows.h"

namespace bohm::cli::load {

// Ends one row. Its message lacks the row's place.
class BadRow : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Throws BadRow, which names the flag for other encodings.
void require_utf8(std::string_view text);

[[nodiscard]] inline bool is_required(const engine::Column& column) {
  return !column.optional() && column.default_value().is_null();
}

class RowBuilder {
 public:
  RowBuilder(const engine::Table& table, RowSink& sink);

  [[nodiscard]] const engine::Table& table() const { return table_; }

  // The column of that name, or else the only one that differs from it just in letter case, spaces,
  // underscores and hyphens. Null if there is none.
  [[nodiscard]] const engine::Column* match(std::string_view name) const;

  // Why `name` matches no column, and what to do.
  [[nodiscard]] std::string explain_extra(std::string_view name) const;

  // `fill` sets the row's values, each of which fits its column, or throws BadRow.
  template <class Fill>
  void build(std::uint64_t line, Fill fill) {
    begin();
    try {
      fill();
      finish();
    } catch (const BadRow& fault) {
      return refuse(line, fault.what());
    }
    sink_.take(line, row_);
  }

  // A fault from here on is in this column, and in this field if they are counted.
  void turn_to(const engine::Column* column, std::size_t field = 0) {
    column_ = column;
    field_ = field;
  }

  void set(const engine::Value& value) { row_[column_->position()] = value; }

  // It lasts as long as the row.
  [[nodiscard]] std::string_view keep(std::string text) {
    return kept_.emplace_front(std::move(text));
  }

 private:
  void begin();
  void finish();
  void check_sizes();  // Throws CallError.
  void refuse(std::uint64_t line, std::string_view why);

  const engine::Table& table_;
  RowSink& sink_;
  std::vector<std::string> folded_names_;
  std::vector<engine::Value> row_;
  std::forward_list<std::string> kept_;
  engine::ByteBuffer records_;
  engine::ByteBuffer entry_;
  const engine::Column* column_ = nullptr;
  std::size_t field_ = 0;
};

}  // namespace bohm::cli::load
