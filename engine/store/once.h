// Calls that take effect once. Each id is a row in a table of the engine's own, which its call
// declares like any other key. So ids are ordered, logged and checkpointed with no further work.
//
// An id is forgotten once a batch says that its time has expired. From then on nothing can tell its
// row from none, so the collector removes it whenever that suits.
#pragma once

#include "engine/base/outcome.h"
#include "engine/catalog/catalog.h"
#include "engine/store/version.h"

namespace bohm::engine {

// What a transaction does about an id.
enum class Once : std::uint8_t {
  no,
  remember,  // If the id is known it repeats that outcome. Otherwise it runs, and its own is kept.
  recall,    // Likewise, but it cannot run: its arguments are the status, code and reason to give.
};

// It follows a call's arguments, as one value of bytes.
struct CallId {
  std::uint64_t fingerprint;  // Of the procedure's name and the arguments.
  std::string_view id;

  [[nodiscard]] static CallId of(std::string_view id, std::string_view procedure, Values args);
  [[nodiscard]] static CallId unpack(const Value& value) {
    return {load<std::uint64_t>(value.payload().data()), value.payload().substr(8)};
  }
  void pack(ByteBuffer& out) const;
};

// An id's row. It has this form of its own, to fit in one cache line with its version.
struct Remembered {
  std::int64_t time_us;
  std::uint64_t fingerprint;
  Timestamp ts;
  Status status;
  Code code;
  std::string_view packed_value;  // The result, if there is one, or the reason.

  static constexpr std::size_t fixed_bytes = 26;

  [[nodiscard]] static bool has_expired(std::string_view row, std::int64_t ids_expire_us) {
    return load<std::int64_t>(row.data()) < ids_expire_us;
  }
  [[nodiscard]] static bool is_well_formed(std::string_view row) {
    return row.size() >= fixed_bytes && is_packed(row.substr(fixed_bytes));
  }
  [[nodiscard]] static Remembered read(std::string_view row);
  void write(char* row) const;
};

}  // namespace bohm::engine
