// The readers behind read_rows(). `first` is the first line that is not blank, and `lines` has the
// rest.
#pragma once

#include "cli/load/row_builder.h"
#include "cli/load/rows.h"

namespace bohm::cli::load {

Findings read_csv(LineReader& lines, const Line& first, const Options& options, RowBuilder& rows);
Findings read_json_lines(LineReader& lines, const Line& first, const Options& options,
                         RowBuilder& rows);

}  // namespace bohm::cli::load
