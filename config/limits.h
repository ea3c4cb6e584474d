// Everything that a user can grow in configuration files, beyond what the engine limits.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>

namespace bohm::config {

inline constexpr std::size_t max_file_bytes = 1U << 20U;  // YAML or Lua, as it lies on disk.
inline constexpr std::size_t max_procedure_files = 256;
inline constexpr std::size_t max_file_name_bytes = 4096;
inline constexpr std::size_t max_plugin_bytes = 128U << 20U;  // An application's, together.
inline constexpr std::size_t max_yaml_depth = 16;

// With every alias written out: a byte for each node, plus its text.
inline constexpr std::size_t max_expanded_yaml_bytes = 4U << 20U;

inline constexpr std::size_t max_tokens = 256;
inline constexpr std::size_t min_secret_bytes = 16;
inline constexpr std::size_t max_secret_bytes = 1024;
inline constexpr std::int64_t max_connections = 1000000;

inline constexpr std::chrono::milliseconds min_idle_timeout{100};
inline constexpr std::size_t min_memory_limit_bytes = 64U << 20U;
inline constexpr std::size_t min_checkpoint_after_bytes = 4U << 10U;
inline constexpr std::chrono::seconds min_keep_ids{1};

inline constexpr std::size_t max_etcd_members = 16;
inline constexpr std::chrono::seconds min_lease{2};  // With its default timing etcd grants no less.
inline constexpr std::chrono::seconds max_lease{600};
inline constexpr std::size_t min_etcd_log_bytes = 64U << 10U;

}  // namespace bohm::config
