// Scanning ordered tables and indexes, and adding indexes to a running server.
#include <doctest/doctest.h>

#include "tests/cli/stored.h"

namespace bohm::test {
namespace {

struct Indexed : Stored {
  Indexed() {
    define("");
    serve();
    output(R"(bohm call --file - <<'END'
      {"procedure":"put","args":["people",{"id":3,"town":"Oslo","email":"c"}]}
      {"procedure":"put","args":["people",{"id":1,"town":"Oslo"}]}
      {"procedure":"put","args":["people",{"id":2,"town":"Bern","email":"b"}]}
      {"procedure":"put","args":["people",{"id":4,"town":"Rome"}]}
      {"procedure":"put","args":["events",{"day":2,"tag":"AQ==","id":3}]}
      {"procedure":"put","args":["events",{"day":10,"tag":"AA==","id":4}]}
      {"procedure":"put","args":["events",{"day":-1,"tag":"AA==","id":1}]}
      {"procedure":"put","args":["events",{"day":2,"tag":"AA==","id":2}]}
END)");
  }

  // Writes app.yaml, in which `people` has these indexes.
  void define(const std::string& indexes) const {
    save("app.yaml", R"(
tables:
  events:
    columns: {day: int64, tag: bytes, id: int64, text: {type: string, default: ''}}
    key: [day, tag]
    ordered: true
  people:
    columns: {id: int64, town: string, email: {type: string, optional: true}}
    key: [id]
    indexes: {)" + indexes +
                         "}\n");
  }

  std::string add_indexes() const {
    define("by_town: {columns: [town]}, by_email: {columns: [email], unique: true}");
    return output("bohm apply app.yaml");
  }

  // The ids of the rows that a scan finds, a digit each.
  [[nodiscard]] std::string ids(const std::string& table, const std::string& options) const {
    return output("bohm call scan " + table + " '" + options +
                  R"(' | { grep -o '"id":[0-9]' || true; } | tr -dc 0-9)");
  }
};

TEST_CASE_FIXTURE(Indexed, "scan gives a range of an ordered table, from either end") {
  CHECK(ids("events", "{}") == "1234");
  CHECK(ids("events", R"({"prefix": [2]})") == "23");
  CHECK(ids("events", R"({"prefix": [3]})").empty());
  CHECK(ids("events", R"({"from": [2, "AQ=="]})") == "34");
  CHECK(ids("events", R"({"from": [-1], "to": [10]})") == "123");
  CHECK(ids("events", R"({"to": [10], "reverse": true, "limit": 2})") == "32");
  CHECK(result_of(R"(scan events '{"limit": 1}')") ==
        R"([{"day":-1,"tag":"AA==","id":1,"text":""}])");
}

TEST_CASE_FIXTURE(Indexed, "a scan that cannot be done says what to do") {
  const auto refusal = [&](const std::string& words) {
    return expect_outcome("scan " + words, "refused", "bad_arguments");
  };
  CHECK_CONTAINS(refusal("people {}"), "give it `ordered: true`, or an index");
  CHECK_CONTAINS(refusal(R"(events '{"from": ["monday"]}')"),
                 "give the first one or more of (day int64, tag bytes)");
  CHECK_CONTAINS(refusal(R"(events '{"prefix": 2}')"), "`prefix` takes a list");
  CHECK_CONTAINS(refusal(R"(events '{"limt": 2}')"), "did you mean 'limit'?");
  add_indexes();
  CHECK_CONTAINS(refusal("people {}"), "with `index` set to 'by_town' or 'by_email'");
  CHECK_CONTAINS(refusal(R"(people '{"index": "by_twon"}')"), "did you mean 'by_town'?");

  output(
      R"(printf '{"procedure":"put","args":["events",{"day":7,"tag":"%s","id":7,"text":"%900000s"}]}\n' \
              AA== '' AQ== '' Ag== '' | bohm call --file -)");
  CHECK_CONTAINS(expect_outcome(R"(scan events '{"prefix": [7]}')", "failed", "too_large"),
                 "which is 2 of these rows: set `limit`");
  CHECK(ids("events", R"({"prefix": [7], "limit": 2})") == "77");
}

TEST_CASE_FIXTURE(Indexed,
                  "apply builds indexes on a filled table, and describe and check list them") {
  CHECK_CONTAINS(add_indexes(), "by_town");
  CHECK(ids("people", R"({"index": "by_town"})") == "2134");
  CHECK(ids("people", R"({"index": "by_email", "prefix": [null]})") == "14");
  CHECK_CONTAINS(expect_outcome(R"(put people '{"id": 5, "town": "", "email": "b"}')", "rejected",
                                "unique_violation"),
                 "by_email");
  CHECK(output("bohm apply app.yaml") == "nothing to change");

  const std::string text = output("bohm describe");
  CHECK_CONTAINS(text, " key (day, tag) ordered\n");
  CHECK_CONTAINS(text,
                 " key (id)\n"
                 "index      by_town on people(town)\n"
                 "index      by_email on people(email) unique\n");
  CHECK_CONTAINS(output("bohm check topology.yaml"), text);
  const std::string json = output("bohm describe --json");
  CHECK_CONTAINS(json, R"("ordered":true,"indexes":[])");
  CHECK_CONTAINS(json, R"({"name":"by_email","columns":["email"],"unique":true}]})");

  // An index holds no data of its own, so dropping one needs no leave.
  define("");
  CHECK_CONTAINS(output("bohm apply app.yaml"), "by_email");
  CHECK(result_of(R"(put people '{"id": 5, "town": "", "email": "b"}')") == "null");
}

TEST_CASE_FIXTURE(Indexed, "apply orders a filled table, and makes it a hash table again") {
  output(
      "sed '/key: .id./a\\    ordered: true' app.yaml > ordered.yaml && bohm apply ordered.yaml");
  CHECK(ids("people", "{}") == "1234");
  output("bohm apply app.yaml");
  expect_outcome("scan people {}", "refused", "bad_arguments");
  CHECK(output("bohm dump people | wc -l") == "4");
}

TEST_CASE_FIXTURE(Indexed, "scan reads a past state") {
  add_indexes();
  kill();
  configure("directory: data", "history: 1h");
  serve();
  const std::string ts = ts_of("delete people 4");
  output(R"(bohm call put people '{"id": 3, "town": "Aden"}')");
  CHECK(ids("people --at " + ts, R"({"index": "by_town"})") == "213");
  CHECK(ids("people", R"({"index": "by_town"})") == "321");
}

TEST_CASE_FIXTURE(Indexed, "rows that break a new unique index are named, and nothing changes") {
  const std::string state = "bohm describe --json && bohm dump people | sort";
  const std::string before = output(state);
  define("by_email: {columns: [email]}, by_town: {columns: [town], unique: true}");
  for (const std::string flag : {"--dry-run", "", "--allow-drop"}) {
    expect_error("bohm apply app.yaml " + flag, 2, "people(1) and people(3) both have");
    CHECK(output(state) == before);
  }

  // At a start it is a warning, and the stored application runs.
  kill();
  serve();
  CHECK(output(state) == before);
  output("bohm call delete people 3 && bohm apply app.yaml");
  CHECK(ids("people", R"({"index": "by_town"})") == "214");
  CHECK_CONTAINS(kill(), "people(1) and people(3) both have");
}

TEST_CASE_FIXTURE(Indexed,
                  "order and indexes are back after a restart, from the log or a checkpoint") {
  add_indexes();
  output(R"(bohm call put people '{"id": 4, "town": "Aden", "email": "d"}')");
  output("bohm call delete people 1 && bohm call delete events 2 AA==");
  for (const std::string step : {"true", "bohm checkpoint"}) {
    output(step);
    kill();
    serve();
    CHECK(ids("events", "{}") == "134");
    CHECK(ids("people", R"({"index": "by_town"})") == "423");
    expect_outcome(R"(put people '{"id": 5, "town": "", "email": "d"}')", "rejected",
                   "unique_violation");
  }
}

}  // namespace
}  // namespace bohm::test
