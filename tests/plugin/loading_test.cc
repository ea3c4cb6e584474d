#include <fmt/core.h>

#include "config/application.h"
#include "config/limits.h"
#include "config/text_file.h"
#include "engine/base/outcome.h"
#include "tests/cli/shell.h"
#include "tests/config/files.h"

namespace bohm::config {
namespace {

namespace fs = std::filesystem;

// Its procedure `answer` returns ANSWER.
constexpr std::string_view plugin_in_c = R"(
#include <bohm/plugin.h>
int counted(void);
const uint32_t bohm_plugin_abi = ABI;
static void run(void* self, struct BohmContext* context, const struct BohmValue* args, size_t n) {
  struct BohmValue value = {.kind = bohm_int64, .as.int64 = ANSWER};
  context->host->result(context, &value);
}
void DEFINE(struct BohmContext* context) {
  struct BohmProcedure answer = {.size = sizeof answer + EXTRA, .name = "answer", .run = run};
  context->host->define(context, &answer);
}
)";

struct Recipe {
  std::string answer = "1";
  std::string abi = "BOHM_PLUGIN_ABI";
  std::string define = "bohm_plugin_define";
  int extra_bytes = 0;
  std::string more;
};

// Builds p.so, and gives an application that names it.
fs::path build_plugin(const Files& files, const Recipe& recipe) {
  files.write("p.c", plugin_in_c);
  test::Shell().output(fmt::format(
      "cd '{}' && cc -Wpedantic -Werror -shared -fPIC -I\"$SOURCE\"/include p.c -o p.so "
      "'-DANSWER={}' -DABI={} -DDEFINE={} -DEXTRA={} {}",
      files.path("").native(), recipe.answer, recipe.abi, recipe.define, recipe.extra_bytes,
      recipe.more));
  return files.write("f.yaml", "procedures: [p.so]");
}

class UnreadyScan final : public engine::Scan {
 public:
  explicit UnreadyScan(std::shared_ptr<int> count) : count_(std::move(count)) {}
  engine::Row next() override { throw engine::Unready{}; }

 private:
  std::shared_ptr<int> count_;
};

class FakeTransaction final : public engine::Transaction {
 public:
  engine::Row get(const engine::Table& /*table*/, engine::Values /*key*/) override {
    std::rethrow_exception(thrown_by_get);
  }
  std::unique_ptr<engine::Scan> scan(const engine::Table& /*table*/,
                                     const engine::ScanOptions& /*options*/) override {
    return std::make_unique<UnreadyScan>(open_scans);
  }
  void put(const engine::Table& /*table*/, engine::Values /*row*/) override {}
  engine::MutableRow update(const engine::Table& /*table*/, engine::Values /*key*/) override {
    return {};
  }
  void erase(const engine::Table& /*table*/, engine::Values /*key*/) override {}
  void reject(std::string_view /*reason*/) override { rejected = true; }
  engine::ValueWriter result() override { return engine::ValueWriter(output); }
  std::int64_t ts() const override { return 0; }
  std::int64_t time_us() const override { return 0; }
  std::int64_t random(std::int64_t low, std::int64_t /*high*/) override { return low; }

  std::exception_ptr thrown_by_get;
  std::shared_ptr<int> open_scans = std::make_shared<int>();  // Each has a copy.
  bool rejected = false;
  engine::ByteBuffer output;
};

std::unique_ptr<engine::Procedure> instance(const engine::Application& application,
                                            std::string_view name = "answer") {
  for (auto& definition : application.file_modules.at(0)(application.catalog)) {
    if (definition.signature.name == name) return std::move(definition.procedure);
  }
  throw std::logic_error("no such procedure");
}

std::int64_t answer_of(engine::Procedure& procedure) {
  FakeTransaction tx;
  procedure.run(tx, {});
  return (*engine::PackedValues(tx.output.view()).begin()).as_int64();
}

bool plugin_is_mapped() {
  return read_bytes("/proc/self/maps", 64U << 20U).find("memfd:p.so") != std::string::npos;
}

TEST_CASE("a rebuilt plugin is loaded afresh, and each goes with its last procedure") {
  const Files files;
  // GCC would have every build share this variable, and stay loaded for ever.
  files.write("counter.cc",
              R"(inline int count = 0; extern "C" int counted() { return ++count; })");
  const std::string more = "-std=c++17 -c -fPIC " + files.path("counter.cc").native();
  test::Shell().output("c++ " + more + " -o " + files.path("counter.o").native());
  const auto load = [&](const std::string& answer) {
    return instance(read_application(build_plugin(files, {.answer = answer, .more = "counter.o"})));
  };

  auto first = load("100 + counted()");
  CHECK(answer_of(*first) == 101);
  auto second = load("200 + counted()");
  files.write("p.so", "overwritten in place");
  CHECK(answer_of(*second) == 201);
  CHECK(answer_of(*first) == 102);
  first.reset();
  CHECK(plugin_is_mapped());
  second.reset();
  CHECK(!plugin_is_mapped());
}

TEST_CASE("a plugin that cannot be unloaded is not taken for the next one") {
  const Files files;
  build_plugin(files, {.more = "-Wl,-z,nodelete"});
  fs::rename(files.path("p.so"), files.path("stuck.so"));
  CHECK(answer_of(*instance(read_application(files.write("f.yaml", "procedures: [stuck.so]")))) ==
        1);
  CHECK(answer_of(*instance(read_application(build_plugin(files, {.answer = "2"})))) == 2);
}

TEST_CASE("a wrong plugin is refused by name") {
  const Files files;
  const auto why = [&](const Recipe& recipe) {
    return files.error(read_application, build_plugin(files, recipe));
  };
  const std::string at = "f.yaml:1: procedures: p.so: ";
  CHECK(why({.answer = "counted()", .abi = "7"}) ==
        at + "it was built for plugin ABI version 7, and this bohm has version 1; rebuild it");
  CHECK(why({.answer = "counted()"}) == at + "cannot load it: undefined symbol: counted");
  CHECK(why({.define = "other"}) == at + "it does not export bohm_plugin_define");
  CHECK(why({.extra_bytes = 8}) ==
        at + "it was built with the header of a newer bohm than this one");
  CHECK(why({.more = "-Dbohm_plugin_abi=other"}) ==
        at + "it is not a bohm plugin: it does not export bohm_plugin_abi, as BOHM_PLUGIN would");
  CHECK(why({.more = "-c"}) ==
        at + "it is not a 64-bit shared library; build it with -shared -fPIC");

  const fs::path application = build_plugin(files, {});
  for (std::size_t size = fs::file_size(files.path("p.so")) - 1; size > 101; size -= 101) {
    fs::resize_file(files.path("p.so"), size);
    REQUIRE(files.error(read_application, application) == at + "the file is cut short or damaged");
  }
  files.write("p.so", "text");
  CHECK(files.error(read_application, application) == at + "it is not a shared library");
  fs::resize_file(files.path("p.so"), max_plugin_bytes + 1);
  CHECK(files.error(read_application, application) ==
        "f.yaml:1: procedures: with 'p.so', the plugins are over the limit of 128 MiB");
  CHECK(!plugin_is_mapped());
}

TEST_CASE("the engine's exceptions get through a plugin that catches everything") {
  const Files files;
  fs::copy(BOHM_PROBE_PLUGIN, files.path("probe.so"));
  fs::copy(BOHM_SOURCE_DIR "/tests/plugin/probe.yaml", files.path("f.yaml"));
  const engine::Application application = read_application(files.path("f.yaml"));
  const auto swallow = instance(application, "swallow");

  FakeTransaction tx;
  tx.thrown_by_get = std::make_exception_ptr(engine::Unready{});
  CHECK_THROWS_AS(swallow->run(tx, {}), engine::Unready);
  tx.thrown_by_get = std::make_exception_ptr(engine::CallError(engine::Code::timed_out, "late"));
  engine::Problem problem{};
  try {
    swallow->run(tx, {});
  } catch (...) {
    problem = engine::current_failure();
  }
  CHECK(problem.code == engine::Code::timed_out);
  CHECK(problem.reason == "late");
  CHECK(!tx.rejected);

  const auto nest = instance(application, "nest");
  CHECK_THROWS_AS(nest->run(tx, {1}), engine::Unready);
  CHECK(tx.open_scans.use_count() == 1);
}

TEST_CASE("a sent application may name the operator's plugins, and no other file") {
  const Files files;
  build_plugin(files, {});
  const fs::path started_with = files.write("app/app.yaml", "procedures: [../named.so, linked.so]");
  fs::create_directories(files.path("app/sub/folder.so"));
  fs::create_directories(files.path("app-other/deep"));
  for (const char* name : {"named.so", "app/near.so", "app/sub/below.so", "app-other/p.so"}) {
    fs::copy(files.path("p.so"), files.path(name));
  }
  fs::create_symlink("../p.so", files.path("app/linked.so"));
  fs::create_symlink("../p.so", files.path("app/escape.so"));
  fs::create_symlink("sub/below.so", files.path("app/current.so"));
  fs::create_symlink("../app-other", files.path("app/door"));

  const auto send = [&](const fs::path& name) {
    return parse_application({{"sent.yaml", "procedures: [" + name.native() + "]"}}, started_with);
  };
  const std::string bytes = read_bytes(files.path("p.so"), max_plugin_bytes);
  for (const fs::path& name :
       std::vector<fs::path>{"near.so", "sub/below.so", "sub/../near.so", "current.so", "linked.so",
                             "../named.so", files.path("named.so"), files.path("app/near.so")}) {
    CAPTURE(name);
    const engine::Application application = send(name);
    CHECK((application.files == std::vector<engine::ProcedureFile>{{name, bytes, true}}));
    CHECK(answer_of(*instance(application)) == 1);
  }
  for (const fs::path& name : std::vector<fs::path>{
           "../p.so", "../missing.so", "naer.so", "sub/../../p.so", "../app-other/p.so",
           "escape.so", "door/p.so", "door/../p.so", "sub/folder.so", files.path("p.so")}) {
    CAPTURE(name);
    const std::string message = files.error(send, name);
    CHECK(message.starts_with("sent.yaml:1: procedures: the server has no plugin '"));
    CHECK(message.ends_with("into the folder of the server's application file"));
  }
  CHECK_THROWS_AS((void)parse_application({{"f", "procedures: [p.so]"}}, ""), FileError);
}

}  // namespace
}  // namespace bohm::config
