#include "tests/storage/ledger.h"

#include <sstream>

#include "engine/lua/module.h"
#include "tests/support/scripts.h"
#include "tests/support/serial_model.h"

namespace bohm::test {
namespace {

constexpr std::string_view stamp_source = R"(
local function stamp(tx, id)
  local old = tx:get("stamps", id)
  local sum = (old and old.sum or 0) + tx:random(1, 1000000) * (edition + 1)
  tx:put("stamps", { id = id, time = tx.time_us, sum = sum })
  return tx.time_us
end
procedure "stamp" {
  params = { "id int64" },
  keys = function(k, id) k:write("stamps", id) end,
  run = stamp,
}
procedure "stamp_by_trial" { params = { "id int64" }, run = stamp }
)";

void expect_outcome(const Call& call, const Result& found, const Result& wanted) {
  if (found == wanted) return;
  std::ostringstream message;
  message << call.procedure << " with id '" << call.id << "' gave " << found << ", not " << wanted;
  throw Violation(message.str());
}

}  // namespace

void expect(bool holds, const std::string& promise) {
  if (!holds) throw Violation("it does not hold that " + promise);
}

engine::Application stamped_application(std::uint64_t edition, std::uint64_t variant) {
  engine::Application application = script_application(variant, variant % 5 != 4);
  application.catalog.add({"stamps", {{"id"}, {"time"}, {"sum"}}, {"id"}});
  const std::string name = std::to_string(edition) + ".lua";
  const std::string text = "local edition = " + std::to_string(edition) + std::string(stamp_source);
  application.files.push_back({name, text});
  application.file_modules.push_back(engine::lua_module({{name, text}}));
  return application;
}

std::string to_string(Point point) {
  return "ts " + std::to_string(point.ts) + " of edition " + std::to_string(point.edition);
}

State read_state(Database& database) {
  const auto stamps = database.pipeline().read_table("stamps");
  const engine::Application& application = stamps->application();
  State state{{number(stamps->ts()), std::stoull(application.files.at(0).name)}};
  for (const auto& table : application.catalog.tables()) {
    state.tables[table->name()] = database.rows(table->name());
  }
  const auto runner = database.snapshot();
  for (const std::string_view table : script_tables) {
    state.surveys.push_back(run_on(*runner, survey_script(table)));
  }
  return state;
}

void Ledger::record(const Call& call, const Result& result, std::uint64_t seed) {
  for (const auto& [ts, first] : entries_) {
    if (!call.id.empty() && first.call.id == call.id) {
      return expect_outcome(call, result, first.result);
    }
  }
  if (result.ts == 0) {  // Its `keys` has failed.
    return expect(result.status == engine::Status::failed,
                  "a sound call is taken: " + to_string(result.value()));
  }
  expect(entries_.emplace(result.ts, Entry{call, result, seed}).second,
         "only one call has ts " + std::to_string(result.ts));
}

void Ledger::record_change(Point point, std::uint64_t variant) {
  changes_.push_back({point, variant});
}

Ledger Ledger::until(Point point) const {
  Ledger kept;
  kept.entries_.insert(entries_.begin(), entries_.upper_bound(point.ts));
  for (const Change& change : changes_) {
    if (point.includes(change.point)) {
      kept.changes_.push_back(change);
    } else {
      expect(change.point.includes(point),
             to_string(point) + " is in order with the change at " + to_string(change.point));
    }
  }
  expect(kept.changes_.size() == point.edition, "there has been " + to_string(point));
  return kept;
}

void Ledger::check(const State& state) const {
  const Ledger past = until(state.point);
  SerialModel model(stamped_application(), 0);
  auto change = past.changes_.begin();
  const auto change_before = [&](std::uint64_t ts) {
    for (; change != past.changes_.end() && change->point.ts < ts; ++change) {
      model.change(stamped_application(change->point.edition, change->variant));
    }
  };
  for (const auto& [ts, entry] : past.entries_) {
    change_before(ts);
    const bool tells_time = entry.call.procedure.starts_with("stamp") && entry.result.committed();
    model.set_surroundings(entry.seed, tells_time ? entry.result.value().as_int64() : 0);
    expect_outcome(entry.call, gist(entry.result), model.run(entry.call, ts));
  }
  change_before(state.point.ts + 1);

  std::map<std::string, Rows> tables;
  for (const auto& table : model.catalog().tables()) {
    tables[table->name()] = model.rows(table->name());
  }
  expect(tables == state.tables, "the rows are the model's at " + to_string(state.point));
  for (std::size_t at = 0; at < script_tables.size(); ++at) {
    const Call survey = survey_script(script_tables.at(at));
    expect_outcome(survey, state.surveys.at(at), model.run(survey, state.point.ts));
  }
}

std::vector<Call> Ledger::calls_with_ids() const {
  std::vector<Call> calls;
  for (const auto& [ts, entry] : entries_) {
    if (!entry.call.id.empty()) calls.push_back(entry.call);
  }
  return calls;
}

}  // namespace bohm::test
