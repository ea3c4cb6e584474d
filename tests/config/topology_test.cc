#include "config/topology.h"

#include <fmt/core.h>
#include <sched.h>

#include <numeric>
#include <random>
#include <set>

#include "config/limits.h"
#include "engine/base/text.h"
#include "tests/config/files.h"

namespace bohm::config {
namespace {

using Cores = std::vector<unsigned>;

Topology parse(std::string_view text) { return read_topology(Files().write("f.yaml", text)); }

// Confines this thread to one core for a while, as taskset would.
class Confined {
 public:
  explicit Confined(unsigned core) {
    REQUIRE(sched_getaffinity(0, sizeof before_, &before_) == 0);
    cpu_set_t only{};
    CPU_SET(core, &only);
    REQUIRE(sched_setaffinity(0, sizeof only, &only) == 0);
  }
  ~Confined() { sched_setaffinity(0, sizeof before_, &before_); }

 private:
  cpu_set_t before_{};
};

TEST_CASE("on one or two cores, each stage has one thread and execution has the last core") {
  const Stages one = default_stages({5});
  CHECK(one.sequencer.cores == Cores{5});
  CHECK(one.cc.cores == Cores{5});
  CHECK(one.execution.cores == Cores{5});
  CHECK(one.cc.threads + one.execution.threads == 2);

  const Stages two = default_stages({2, 7});
  CHECK(two.sequencer.cores == Cores{2});
  CHECK(two.cc.cores == Cores{2, 7});
  CHECK(two.execution.cores == Cores{7, 2});
  CHECK(two.cc.threads + two.execution.threads == 2);
}

TEST_CASE("on three cores or more, no two threads share a core by default") {
  for (unsigned count = 3; count <= 300; ++count) {
    CAPTURE(count);
    Cores cores(count);
    std::iota(cores.begin(), cores.end(), 10);
    const Stages stages = default_stages(cores);
    std::set<unsigned> taken;
    for (const Stage& stage : {stages.sequencer, stages.cc, stages.execution}) {
      REQUIRE((stage.threads >= 1 && stage.threads <= 64));
      taken.insert(stage.cores.begin(), stage.cores.begin() + static_cast<int>(stage.threads));
    }
    CHECK(taken.size() == 1 + stages.cc.threads + stages.execution.threads);
    if (count >= 6) CHECK(taken.size() < count);
  }
  const Stages eight = default_stages({0, 1, 2, 3, 4, 5, 6, 7});
  CHECK(eight.cc.threads == 2);
  CHECK(eight.execution.threads == 4);
}

TEST_CASE("a topology that sets nothing is valid, and gives the defaults") {
  for (const char* text : {"", "\n", "# a comment", "---\n", "{}", "stages:\nbatch:\n"}) {
    const Topology topology = parse(text);
    CHECK(topology.listen.to_string() == "127.0.0.1:7411");
    CHECK(topology.application.empty());
    CHECK(topology.stages.cc.cores == default_stages(usable_cores()).cc.cores);
    CHECK(topology.stages.balance == Balance::automatic);
    CHECK(topology.max_batch_transactions == 2000);
  }
}

TEST_CASE("every key of a topology takes effect, and paths start from its folder") {
  const Files files;
  const auto application = files.write("site/bank/app.yaml", "");
  const unsigned core = usable_cores().back();
  const std::string text = fmt::format(R"(
listen: "[::1]:0"
application: bank/app.yaml
stages:
  sequencer: {{threads: 1, cores: &last [{0}]}}
  cc: {{threads: 64, cores: *last}}
  execution: {{cores: [{0}, {0}, {0}]}}
  balance: auto
batch: {{max_transactions: 50000}}
)",
                                       core);
  const Topology topology = read_topology(files.write("site/f.yaml", text));
  CHECK(topology.listen.to_string() == "[::1]:0");
  CHECK(topology.application == application);
  CHECK(topology.stages.sequencer.cores == Cores{core});
  CHECK(topology.stages.cc.threads == 64);
  CHECK(topology.stages.cc.cores == Cores{core});
  CHECK(topology.stages.execution.threads == 3);
  CHECK(topology.stages.balance == Balance::automatic);
  CHECK(topology.max_batch_transactions == 50000);
}

TEST_CASE("a stage that names no cores keeps the default ones") {
  const Stage stage = parse("stages: {execution: {threads: 9}}").stages.execution;
  CHECK(stage.threads == 9);
  CHECK(parse("stages: {execution: {threads: 9}}").stages.balance == Balance::manual);
  CHECK(stage.cores == default_stages(usable_cores()).execution.cores);
}

TEST_CASE("a core that is missing or off limits is refused by its number") {
  const Cores all = usable_cores();
  const Confined confined(all.back());
  REQUIRE(usable_cores() == Cores{all.back()});
  const std::string usable = fmt::format("; the usable cores are {}", all.back());
  check_mistakes(read_topology,
                 {{"stages:\n  cc:\n    cores:\n      - 99999",
                   "f.yaml:4: stages.cc.cores: core 99999 does not exist" + usable}});
  if (all.size() == 1) return;
  check_mistakes(read_topology,
                 {{fmt::format("stages: {{cc: {{cores: [{}]}}}}", all.front()),
                   fmt::format("f.yaml:1: stages.cc.cores: core {} is not one that this process "
                               "may use{}",
                               all.front(), usable)}});
}

TEST_CASE("a wrong key is refused with its line and the nearest spelling") {
  check_mistakes(
      read_topology,
      {{"\nlisen: a:1", "f.yaml:2: unknown key 'lisen'; did you mean 'listen'?"},
       {"stages:\n  cc:\n    thread: 2",
        "f.yaml:3: stages.cc: unknown key 'thread'; did you mean 'threads'?"},
       {"zzz: 1",
        "f.yaml:1: unknown key 'zzz'; expected listen, http, tls, tokens, allow_anonymous, "
        "connections, application, stages, batch, history, keep_ids, memory_limit, storage or "
        "cluster"},
       {"listen: a:1\n\nlisten: a:2", "f.yaml:3: 'listen' is already set on line 1"},
       {"[a]: 1", "f.yaml:1: expected a key, found a list"},
       {R"("\e[2Jlisten": 1)", R"(f.yaml:1: unknown key '\x1b[2Jlisten'; did you mean 'listen'?)"},
       {"tables: {}",
        "f.yaml:1: tables: this belongs in an application file, which a topology names as "
        "'application'"}});
}

TEST_CASE("a wrong value is refused with its line and what was expected") {
  const std::string threads = "f.yaml:1: stages.cc.threads: expected a whole number from 1 to 64";
  const std::string first = std::to_string(usable_cores().front());
  check_mistakes(
      read_topology,
      {{"stages: {cc: {threads: 0}}", threads + ", found '0'"},
       {"stages: {cc: {threads: 65}}", threads + ", found '65'"},
       {"stages: {cc: {threads: 1.5}}", threads + " in plain decimal, found '1.5'"},
       {"stages: {cc: {threads: 010}}", threads + " in plain decimal, found '010'"},
       {"stages: {cc: {threads: '2'}}", threads + ", found '2' in quotes, which make it text"},
       {"stages: {cc: {threads: [2]}}", threads + ", found a list"},
       {"stages: {cc: 2}", "f.yaml:1: stages.cc: expected a map of 'key: value', found '2'"},
       {"stages: {cc: {cores: 0}}",
        "f.yaml:1: stages.cc.cores: expected a list, found '0'; put it in square brackets"},
       {"stages: {cc: {cores: []}}",
        "f.yaml:1: stages.cc.cores: name a core, or leave 'cores' out"},
       {"stages: {sequencer: {threads: 2}}",
        "f.yaml:1: stages.sequencer.threads: expected 1, found '2'"},
       {"stages: {sequencer: {cores: [" + first + ", " + first + "]}}",
        "f.yaml:1: stages.sequencer.cores: this stage is one thread, on one core"},
       {"stages: {balance: atuo}",
        "f.yaml:1: stages.balance: expected manual or auto, found 'atuo'; did you mean 'auto'?"},
       {"batch: {max_transactions: 50001}",
        "f.yaml:1: batch.max_transactions: expected a whole number from 1 to 50000, found '50001'"},
       {"listen:\n\n\nbatch: {}", "f.yaml:1: listen: expected text, found nothing"},
       {"listen: a:65536",
        "f.yaml:1: listen: cannot use 'a:65536': a port is a number from 0 to 65535"},
       {"- listen", "f.yaml:1: expected a map of 'key: value', found a list"}});
}

TEST_CASE("broken YAML is refused, and no part of a file is dropped in silence") {
  const std::string second = "a second YAML document starts here; a file holds one";
  check_mistakes(
      read_topology,
      {{"listen: a:1\n---\nlisten: a:2\n", "f.yaml:2: " + second},
       {",", "f.yaml:1: " + second},
       {"listen: 'a:1\nbatch: {}\n", "f.yaml:2: a quote is opened and never closed"},
       {"batch: {max_transactions: 1\n", "f.yaml:1: a '}' or a ',' is missing by here"},
       {"listen: a:1\n\x04\nbatch: 1", R"(f.yaml:2: there is a control character, '\x04')"},
       {"listen:\u00A0a:1", "f.yaml:1: there is a no-break space (U+00A0); use a plain space"},
       {"stages:\n\u00A0 cc: {}",
        "f.yaml:2: there is a no-break space (U+00A0); use a plain space"},
       {"```yaml\nlisten: a:1\n```", "f.yaml:1: '```yaml' is not YAML"},
       {"listen: !env ADDRESS", "f.yaml:1: YAML tags, such as '!env', are not supported"},
       {"stages:\n\tcc: {threads: 2}", "f.yaml:2: this line is indented with a tab; use spaces"}});
}

TEST_CASE("a file's size, depth and aliases are bounded") {
  std::string bomb = "a0: &a0 [x, x, x, x, x, x, x, x]\n";
  for (int level = 1; level < 30; ++level) {
    bomb += fmt::format("a{0}: &a{0} [*a{1}, *a{1}, *a{1}, *a{1}, *a{1}, *a{1}, *a{1}, *a{1}]\n",
                        level, level - 1);
  }
  check_mistakes(
      read_topology,
      {{bomb, "f.yaml:7: aliases expand the file to more than 4 MiB"},
       {"stages: &a {cc: *a}", "f.yaml:1: this alias is inside the value that it stands for"},
       {std::string(10000, '['), "f.yaml:1: values are nested more than 16 deep"},
       {std::string(max_file_bytes, '#'), "no error"},
       {std::string(max_file_bytes + 1, '#'), "f.yaml: the file is over the limit of 1 MiB"}});
}

TEST_CASE("a missing file or a directory is named, with the line that asks for it") {
  const Files files;
  files.write("bank/app.yaml", "");
  CHECK(files.error(read_topology, files.path("bank/app.yml")) ==
        "bank/app.yml: there is no such file; did you mean 'app.yaml'?");
  CHECK(files.error(read_topology, files.path("bank")) == "bank: it is a directory, not a file");
  check_mistakes(
      read_topology,
      {{"\napplication: nowhere/app.yaml",
        "f.yaml:2: application: cannot read nowhere/app.yaml: there is no such file"},
       {"application: bank",
        "f.yaml:1: application: cannot read bank: it is a directory, not a file"},
       {"application: ''", "f.yaml:1: application: expected the name of a file, found ''"},
       {R"(application: "bank/app.yaml\0")",
        R"(f.yaml:1: application: expected the name of a file, found 'bank/app.yaml\x00')"}},
      files);
}

TEST_CASE("a damaged topology is read or refused with a line, in a message that is safe to print") {
  constexpr unsigned seed = 7;
  constexpr std::string_view noise = "\n\t \"'\\[]{},:-?&*!|>%#@0a\x1b\xc3";
  std::mt19937 random(seed);
  const Files files;
  for (int round = 0; round < 2000; ++round) {
    std::string text =
        "listen: \"a:1\"\nstages:\n  cc: &s {threads: 2}\n  execution: *s\nbatch:\n"
        "  max_transactions: 5\n";
    for (int edit = 0; edit < 3; ++edit) {
      const std::size_t at = random() % text.size();
      const std::size_t removed = random() % 2;
      text.replace(at, removed, 1, noise[random() % noise.size()]);
    }
    const std::string message = files.error(read_topology, files.write("f.yaml", text));
    INFO("seed ", seed, ", round ", round, ": ", message);
    REQUIRE((message == "no error" || (message.starts_with("f.yaml:") && message[7] != ' ')));
    REQUIRE(engine::is_utf8(message));
    REQUIRE(message.find_first_of("\n\t\x1b") == std::string::npos);
  }
}

TEST_CASE("history is a duration with a unit, or forever") {
  using namespace std::chrono_literals;
  for (const auto& [text, duration] :
       std::initializer_list<std::pair<std::string, std::chrono::microseconds>>{
           {"0s", 0s},
           {"250ms", 250ms},
           {"90 s", 90s},
           {"'10m'", 10min},
           {"1.5h", 90min},
           {"104249d", 104249 * 24h},
           {"forever", Topology::forever}}) {
    CHECK(parse("history: " + text).history.count() == duration.count());
  }
  CHECK(parse("").history.count() == 0);

  const std::string expected =
      "f.yaml:1: history: expected forever, or a duration such as 90s, found ";
  const std::string units = "; write one number and then one of these units: ms s m h d";
  check_mistakes(read_topology, {{"history: 90", expected + "'90'" + units},
                                 {"history: 1h30m", expected + "'1h30m'" + units},
                                 {"history: 1M", expected + "'1M'" + units},
                                 {"history: 1,5h", expected + "'1,5h'" + units},
                                 {"history: -1s", expected + "'-1s'"},
                                 {"history: 1.2.3s", expected + "'1.2.3s'"},
                                 {"history:", expected + "nothing"},
                                 {"history: 104250d",
                                  "f.yaml:1: history: '104250d' is over the limit of 104249d"}});
}

TEST_CASE("memory_limit is a size with a binary unit, of at least 64MiB") {
  CHECK(parse("memory_limit: 8GiB").memory_limit_bytes == 8ULL << 30U);
  CHECK(parse("memory_limit: 1.5 TiB").memory_limit_bytes == 3ULL << 39U);
  CHECK(parse("memory_limit: 65536KiB").memory_limit_bytes == 64U << 20U);
  CHECK(parse("").memory_limit_bytes == default_memory_limit());

  const std::string at = "f.yaml:1: memory_limit: ";
  const std::string units = "; write one number and then one of these units: KiB MiB GiB TiB";
  check_mistakes(read_topology,
                 {{"memory_limit: 8GB", at + "expected a size such as 8GiB, found '8GB'" + units},
                  {"memory_limit: 8", at + "expected a size such as 8GiB, found '8'" + units},
                  {"memory_limit: 63MiB", at + "expected at least 64MiB, found '63MiB'"},
                  {"memory_limit: 8193TiB", at + "'8193TiB' is over the limit of 8192TiB"}});
}

TEST_CASE("storage needs a directory, which starts from the topology's folder and is not made") {
  CHECK_FALSE(parse("").storage);
  const Files files;
  const Storage storage =
      read_topology(files.write("site/f.yaml", "storage: {directory: data}")).storage.value();
  CHECK(storage.directory == files.path("site/data"));
  CHECK_FALSE(exists(storage.directory));
  CHECK(storage.checkpoint_after_bytes == 256U << 20U);

  const Storage set = parse("storage: {directory: /srv/a, checkpoint_after: 4KiB}").storage.value();
  CHECK(set.directory == "/srv/a");
  CHECK(set.checkpoint_after_bytes == 4096);

  const std::string name = "f.yaml:1: storage.directory: expected the name of a directory, found ";
  const std::string literal = "; '~' and variables are not expanded";
  check_mistakes(
      read_topology,
      {{"storage:", "f.yaml:1: storage: 'directory' is missing"},
       {"storage: data", "f.yaml:1: storage: expected a map of 'key: value', found 'data'"},
       {"storage: {directroy: a}",
        "f.yaml:1: storage: unknown key 'directroy'; did you mean 'directory'?"},
       {"storage: {directory: ''}", name + "''"},
       {"storage: {directory: ~/data}", name + "'~/data'" + literal},
       {"storage: {directory: /srv/$USER}", name + "'/srv/$USER'" + literal},
       {"storage: {directory: f.yaml}", "f.yaml:1: storage.directory: f.yaml is not a directory"},
       {"storage: {directory: a, checkpoint_after: 3KiB}",
        "f.yaml:1: storage.checkpoint_after: expected at least 4KiB, found '3KiB'"}});
}

TEST_CASE("keep_ids is a duration of at least a second, or forever") {
  CHECK(parse("").keep_ids.count() == 86'400'000'000);
  CHECK(parse("keep_ids: 1s").keep_ids.count() == 1'000'000);
  CHECK(parse("keep_ids: forever").keep_ids.count() == Topology::forever.count());
  check_mistakes(read_topology,
                 {{"keep_ids: 0s", "f.yaml:1: keep_ids: expected at least 1s, found '0s'"}});
}

TEST_CASE("beyond loopback, a server needs tokens or to be told that it has none") {
  const std::string why =
      " is not on loopback, and anyone who reached it could read and change everything: set "
      "'tokens', or else 'allow_anonymous: true'";
  check_mistakes(
      read_topology,
      {{"\nlisten: 0.0.0.0:1", "f.yaml:2: listen: 0.0.0.0:1" + why},
       {"listen: '[::]:1'", "f.yaml:1: listen: [::]:1" + why},
       {"listen: 127.example:1", "f.yaml:1: listen: 127.example:1" + why},
       {"listen: 127.0.0.1.example:1", "f.yaml:1: listen: 127.0.0.1.example:1" + why},
       {"allow_anonymous: false\nhttp: 192.0.2.1:1", "f.yaml:2: http: 192.0.2.1:1" + why}});
  for (const char* text : {"listen: 127.8.9.1:1", "listen: '[::1]:1'", "http: localhost:1",
                           "listen: 0.0.0.0:1\nallow_anonymous: true"}) {
    CHECK_NOTHROW(parse(text));
  }
}

TEST_CASE("a token is found by the one word in its file, however that was saved") {
  const Files files;
  const std::string secret = "0123456789abcdef";
  for (const std::string& saved : {secret, secret + "\r\n", "\xEF\xBB\xBF " + secret + "\n\n"}) {
    files.write("a.token", saved);
    const Topology topology = read_topology(files.write(
        "f.yaml",
        "listen: 0.0.0.0:1\ntokens: {a: {file: a.token, role: call, procedures: [z, b]}}"));
    const Token* const token = find_token(topology.tokens, secret);
    REQUIRE(token != nullptr);
    CHECK(token->role == Role::call);
    CHECK(token->procedures == std::vector<std::string>{"b", "z"});
    CHECK(find_token(topology.tokens, secret + ' ') == nullptr);
  }
}

TEST_CASE("a wrong token is refused with its line, and never with its secret") {
  const Files files;
  files.write("a", "0123456789abcdef");
  files.write("short", "0123456789abcde");
  files.write("long", std::string(max_secret_bytes + 1, 's'));
  files.write("two", "0123456789abcdef\n0123456789abcdef");
  files.write("empty", " \n");
  files.write("latin", "0123456789abcdef\xE9");
  const std::string word =
      "f.yaml:1: tokens.t.file: this file must hold one word of 16 to 1024 ASCII characters and "
      "nothing else, such as `openssl rand -hex 32` prints";
  const std::string no_map =
      "f.yaml:1: tokens: expected a map of names, each with 'file' and 'role': a secret never goes "
      "into a topology";
  check_mistakes(
      read_topology,
      {{"tokens: {t: {role: read, file: short}}", word},
       {"tokens: {t: {role: read, file: long}}", word},
       {"tokens: {t: {role: read, file: two}}", word},
       {"tokens: {t: {role: read, file: empty}}", word},
       {"tokens: {t: {role: read, file: latin}}", word},
       {"tokens: {t: 0123456789abcdef}",
        "f.yaml:1: tokens.t: expected a map with 'file' and 'role': a secret never goes into a "
        "topology"},
       {"tokens: {t: {file: a}}", "f.yaml:1: tokens.t: 'role' is missing"},
       {"tokens: {t: {file: a, role: admin, procedures: [p]}}",
        "f.yaml:1: tokens.t.procedures: this is only for the role 'call'"},
       {"tokens: {t: {file: a, role: call, procedures: []}}",
        "f.yaml:1: tokens.t.procedures: name a procedure, or leave 'procedures' out to allow them "
        "all"},
       {"tokens: {t: {file: a, role: call, procedures: }}",
        "f.yaml:1: tokens.t.procedures: name a procedure, or leave 'procedures' out to allow them "
        "all"},
       {"tokens:\n  t: {file: a, role: read}\n  u: {file: a, role: admin}",
        "f.yaml:3: tokens.u: it has the same secret as 't': give each its own"},
       {"tokens: 0123456789abcdef", no_map},
       {"tokens:", no_map},
       {"tokens: {}",
        "f.yaml:1: tokens: name a token, or leave 'tokens' out to let every client in"},
       {"tokens: {t: {file: a, role: read}}\nallow_anonymous: true",
        "f.yaml:2: allow_anonymous: with 'tokens', every client needs one: leave out one of the "
        "two keys"},
       {"tls:", "f.yaml:1: tls: 'certificate' is missing"}},
      files);
}

TEST_CASE("connections have a greatest number and an idle time") {
  const Connections set = parse("connections: {max: 3, idle_timeout: forever}").connections;
  CHECK(set.max == 3);
  CHECK(set.idle_timeout.count() == Topology::forever.count());
  check_mistakes(
      read_topology,
      {{"connections: {max: 0}",
        "f.yaml:1: connections.max: expected a whole number from 1 to 1000000, found '0'"},
       {"connections: {idle_timeout: 0s}",
        "f.yaml:1: connections.idle_timeout: expected at least 100ms, found '0s'"}});
}

}  // namespace
}  // namespace bohm::config
