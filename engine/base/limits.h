// Everything that a user can grow in the engine. docs/limits.md is the user's view of this file.
#pragma once

#include <chrono>
#include <cstddef>

namespace bohm::engine {

inline constexpr std::size_t max_tables = 1024;   // Dropped ones count.
inline constexpr std::size_t max_layouts = 1024;  // Of one table.
inline constexpr std::size_t max_columns = 256;
inline constexpr std::size_t max_key_columns = 16;  // And those of an index.
inline constexpr std::size_t max_indexes = 16;      // Of one table.
inline constexpr std::size_t max_procedures = 4096;
inline constexpr std::size_t max_parameters = 64;
inline constexpr std::size_t max_name_bytes = 64;

// As stored: 8 bytes for each column, plus the bytes of each string. A row's size leaves out its
// key.
inline constexpr std::size_t max_key_bytes = 4096;
inline constexpr std::size_t max_row_bytes = 1U << 20U;

// New columns can take a row past its limit, and so can the result that an id keeps.
inline constexpr std::size_t max_stored_row_bytes = 1U << 30U;

// For one call.
inline constexpr std::size_t max_id_bytes = 256;
inline constexpr std::size_t max_scoped_id_bytes = 65 + max_id_bytes;  // Behind its token's name.
inline constexpr std::size_t max_argument_bytes = 2U << 20U;
inline constexpr std::size_t max_result_bytes = 2U << 20U;
inline constexpr std::size_t max_reason_bytes = 1024;  // A longer reason is cut.
inline constexpr std::size_t max_value_depth = 32;
inline constexpr std::size_t max_declared_keys = 16384;
inline constexpr std::size_t max_wide_key_bytes =
    1U << 20U;  // Of those keys that are not a single number.

// For one call on a snapshot. It copies keys, and rows from before their table last changed.
inline constexpr std::size_t max_snapshot_reads = 100'000'000;
inline constexpr std::size_t max_snapshot_copy_bytes = 1U << 30U;

// For the results of one batch that are larger than their submitter has allowed for.
inline constexpr std::size_t max_surplus_result_bytes = 128U << 20U;

// For how long history or ids are kept.
inline constexpr std::chrono::microseconds forever = std::chrono::microseconds::max();

inline constexpr std::size_t max_batch_transactions = 50000;
inline constexpr std::size_t max_stage_threads = 64;

}  // namespace bohm::engine
