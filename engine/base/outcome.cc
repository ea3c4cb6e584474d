#include "engine/base/outcome.h"

#include <array>

#include "engine/base/limits.h"
#include "engine/base/text.h"

namespace bohm::engine {

std::string_view name(Code code) {
  static constexpr auto names = std::to_array<std::string_view>({
      "",
      "rejected",
      "procedure_error",
      "undeclared_write",
      "budget_exceeded",
      "no_such_procedure",
      "no_such_table",
      "bad_arguments",
      "too_large",
      "bad_request",
      "bad_frame",
      "too_many_connections",
      "too_many_snapshots",
      "shutting_down",
      "not_read_only",
      "no_such_state",
      "timed_out",
      "memory_limit",
      "bad_application",
      "would_lose_data",
      "id_reused",
      "no_storage",
      "storage_failed",
      "unique_violation",
      "unauthenticated",
      "not_permitted",
      "tls_required",
      "idle",
      "not_leader",
      "no_leader",
  });
  static_assert(names.size() == static_cast<std::size_t>(Code::no_leader) + 1);
  return names[static_cast<std::size_t>(code)];
}

Problem current_failure() {
  try {
    throw;
  } catch (const CallError& error) {
    const Code code = error.code();
    const bool kept = code == Code::undeclared_write || code == Code::budget_exceeded ||
                      code == Code::too_large || code == Code::timed_out ||
                      code == Code::shutting_down || code == Code::no_such_state;
    return {kept ? code : Code::procedure_error, clip(error.what(), max_reason_bytes)};
  } catch (const std::exception& error) {
    return {Code::procedure_error, clip(error.what(), max_reason_bytes)};
  } catch (...) {
    return {Code::procedure_error, "the procedure threw something that is not a std::exception"};
  }
}

}  // namespace bohm::engine
