// How a call ends.
#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>

namespace bohm::engine {

// No caller sees `missed`: such a run wrote a key that was not guessed, and the call runs again.
enum class Status : std::uint8_t { refused, committed, rejected, failed, unknown, missed };

// Why a call was not committed. Programs see the names, and storage has the numbers, so a new one
// goes last and none ever changes.
enum class Code : std::uint8_t {
  none,
  rejected,
  procedure_error,
  undeclared_write,
  budget_exceeded,
  no_such_procedure,
  no_such_table,
  bad_arguments,
  too_large,
  bad_request,
  bad_frame,
  too_many_connections,
  too_many_snapshots,
  shutting_down,
  not_read_only,
  no_such_state,
  timed_out,
  memory_limit,
  bad_application,
  would_lose_data,
  id_reused,
  no_storage,
  storage_failed,
  unique_violation,
  unauthenticated,
  not_permitted,
  tls_required,
  idle,
  not_leader,
  no_leader,
};

[[nodiscard]] std::string_view name(Code code);

// Ends one call with no effect. It is for mistakes, never for an ordinary outcome.
class CallError : public std::runtime_error {
 public:
  CallError(Code code, const std::string& reason) : std::runtime_error(reason), code_(code) {}

  [[nodiscard]] Code code() const { return code_; }

 private:
  Code code_;
};

struct Problem {
  Code code;
  std::string reason;  // UTF-8, at most max_reason_bytes.
};

// What the exception being handled means when it comes out of a procedure's `keys` or `run`: a
// wrong value there is the procedure's bug, not its caller's.
[[nodiscard]] Problem current_failure();

}  // namespace bohm::engine
