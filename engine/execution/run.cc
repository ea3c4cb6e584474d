#include "engine/execution/run.h"

#include <fmt/core.h>

#include "engine/base/limits.h"
#include "engine/base/text.h"
#include "engine/execution/range_scan.h"

namespace bohm::engine {
namespace {

void check_result(std::string_view packed) {
  if (packed.size() > max_result_bytes) {
    throw CallError(Code::too_large, fmt::format("a result may hold at most {} bytes: return less, "
                                                 "such as a page of a scan with `limit`",
                                                 max_result_bytes));
  }
  const PackedValues values(packed);
  if (++values.begin() != values.end()) {
    throw CallError(Code::procedure_error, "a result is one value: put several in a list");
  }
  if ((*values.begin()).kind() != Kind::int64) check_well_formed(*values.begin());
}

}  // namespace

void Run::call(Procedure& procedure, Values args, const Moment& moment, ByteBuffer& out) {
  const std::size_t begin = out.size();
  moment_ = moment;
  out_ = &out;
  random_.reset();
  status_ = Status::committed;
  try {
    procedure.run(*this, args);
    if (status_ == Status::committed && out.size() != begin) check_result(out.view().substr(begin));
    if (status_ == Status::committed && moment.indexes != nullptr) {
      if (const std::optional<std::string> clash = upkeep_.run(*this)) {
        reject(*clash);
        problem_.code = Code::unique_violation;
      }
    }
  } catch (const Unready&) {  // Whoever threw it knows, and disregards this run.
    status_ = Status::failed;
    problem_.code = Code::procedure_error;
    problem_.reason = "the procedure threw Unready, which only the engine may";
  } catch (...) {
    if (status_ != Status::rejected) {
      status_ = Status::failed;
      problem_ = current_failure();
    }
  }
  if (status_ != Status::committed) out.truncate(begin);
}

void Run::conclude(Status status, Code code, const Value& value, ByteBuffer& out) {
  status_ = status;
  if (status != Status::committed) {
    problem_ = {code, std::string(value.payload())};
  } else if (!value.is_null()) {
    ValueWriter(out).add(value);
  }
}

void Run::throw_undeclared(const Table& table, const Key& key) {
  throw CallError(Code::undeclared_write,
                  fmt::format("{} is written, but `keys` did not declare that write",
                              table.describe_key(key.record())));
}

std::unique_ptr<Scan> Run::scan(const Table& table, const ScanOptions& options) {
  View& view = *this;
  return std::make_unique<RangeScan>(view, table, options);
}

void Run::reject(std::string_view reason) {
  if (status_ == Status::rejected) return;
  status_ = Status::rejected;
  problem_.code = Code::rejected;
  if (reason.size() <= max_reason_bytes && is_utf8(reason)) {
    problem_.reason = reason;  // Into the room that the last one left: no allocation.
  } else {
    problem_.reason = clip(reason, max_reason_bytes);
  }
}

std::int64_t Run::random(std::int64_t low, std::int64_t high) {
  if (!random_) random_.emplace(moment_.seed, number(moment_.ts));
  return random_->between(low, high);
}

}  // namespace bohm::engine
