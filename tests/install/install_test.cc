// bohm as somebody gets it who has no checkout: installed, fetched by CMake, or packaged.
#include <doctest/doctest.h>

#include <csignal>

#include "tests/cli/shell.h"

namespace bohm::test {
namespace {

class Installed : public Shell {
 public:
  Installed() { output("cmake --install '" BOHM_PROGRAM_DIR "' --prefix usr"); }

  // Builds tests/install/project, and runs its program against its plugin.
  void build_and_run(const std::string& options) const {
    output(R"(cp -r "$SOURCE"/tests/install/project . &&
              cp usr/share/bohm/examples/plugin/limiter.cc project &&
              unset CXXFLAGS CMAKE_BUILD_TYPE &&
              cmake -S project -B built -G Ninja -DCMAKE_EXPORT_COMPILE_COMMANDS=ON )" +
           options + " && ninja -C built && cp usr/share/bohm/examples/plugin/app.yaml built");
    save("built/topology.yaml", "listen: 127.0.0.1:0\napplication: app.yaml\n");
    Process server = start("exec usr/bin/bohm serve built/topology.yaml");
    const std::string ready = server.read_line();
    REQUIRE_MESSAGE(ready.starts_with("ready "), server.finish().err);
    CHECK(output("built/shop " + ready.substr(ready.find(' ') + 1)) == "70");
    server.signal(SIGTERM);
    CHECK(server.finish().code == 0);
  }
};

TEST_CASE_FIXTURE(Installed, "a client and a plugin build against an installation that has moved") {
  CHECK(output("cd usr/include && find * -type f | LC_ALL=C sort | xargs") ==
        "bohm/abi.h bohm/answers.h bohm/client.h bohm/plugin.h bohm/value.h");
  output(
      R"(cmp usr/share/bohm/wire.capnp "$SOURCE"/schema/wire.capnp && usr/bin/bohm-bench --help)");
  output(R"(! grep -rF "$SOURCE" usr/lib*/ --include='*.cmake')");
  output("mv usr moved && ln -s moved usr");
  build_and_run(R"(-DCMAKE_PREFIX_PATH="$PWD/moved")");
}

TEST_CASE_FIXTURE(Installed, "a plugin alone needs none of the client's libraries") {
  save("CMakeLists.txt", R"(
cmake_minimum_required(VERSION 3.25)
project(alone LANGUAGES CXX)
find_package(bohm 0.1 REQUIRED COMPONENTS plugin)
add_library(limiter MODULE usr/share/bohm/examples/plugin/limiter.cc)
target_link_libraries(limiter PRIVATE bohm::plugin))");
  output(R"(cmake -B built -G Ninja -DCMAKE_PREFIX_PATH="$PWD/usr" && ninja -C built)");
  output("! grep -iE '^(capnp|openssl)' built/CMakeCache.txt");
}

TEST_CASE_FIXTURE(Installed, "FetchContent builds only the client, and with the user's own flags") {
  // The working tree, which need not be a repository, less what was built in it.
  output(R"(git init -q -b main bohm && cd bohm &&
            git --work-tree="$SOURCE" add -A &&
            git -c user.name=test -c user.email=test@localhost commit -qm bohm)");
  build_and_run(R"(-DBOHM_URL="file://$PWD/bohm")");
  CHECK(output("find built -name '*.a' -printf '%f\\n' | sort | xargs") ==
        "libbohm_client.a libbohm_schema.a");
  output("grep -x CMAKE_BUILD_TYPE:STRING= built/CMakeCache.txt");
  output("! grep -E -e '-Werror|-Wall|-O2' built/compile_commands.json");
  output("! grep -iE 'yaml|spdlog|lua|caf_|boost|simdjson|doctest|libedit' built/CMakeCache.txt");
  output("cmake --install built --prefix theirs && test ! -e theirs");
}

TEST_CASE_FIXTURE(Installed, "the manual page and the completion know every command and option") {
  const std::string page =
      output("zcat usr/share/man/man1/bohm.1.gz | groff -man -ww -Tascii -P-cbou 2>warnings");
  CHECK(output("cat warnings").empty());
  const auto complete = [&](const std::string& words) {
    return output("source usr/share/bash-completion/completions/bohm; COMP_WORDS=(bohm " + words +
                  R"(); COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
                  _bohm bohm "${COMP_WORDS[-1]}"; echo "${COMPREPLY[*]}")");
  };
  CHECK(complete("s") == "serve shell status scale");
  CHECK(complete("help ver") == "verify");
  CHECK(complete("apply --d") == "--dry-run");
  CHECK(complete("serve -") == "--help");
  CHECK(complete("serve ''").empty());

  const std::string table = R"( "$SOURCE"/cli/command_table.cc)";
  Process commands = start(R"(grep -oP '\{"\K[a-z]+(?=",( run_|$))')" + table);
  int count = 0;
  for (std::string command; !(command = commands.read_line()).empty(); ++count) {
    CHECK_CONTAINS(page, "Usage: bohm " + command);
    CHECK_CONTAINS(complete(command), command);
  }
  CHECK(count > 12);
  CHECK_CONTAINS(page, "--token-file FILE");
}

TEST_CASE_FIXTURE(Shell, "the Debian package has a sound unit, and a topology that serves") {
  output("cpack --config '" BOHM_PROGRAM_DIR R"(/CPackConfig.cmake' -B "$PWD" &&
          dpkg-deb --raw-extract bohm_*.deb root)");
  const std::string depends = output("dpkg-deb --field bohm_*.deb Depends");
  for (const char* const package : {"adduser", "libcapnp", "libedit2", "libsystemd0", "libc6"}) {
    CHECK_CONTAINS(depends, package);
  }
  CHECK(output("cd root && find etc -type f -printf '/%p\\n' | sort") ==
        output("cat root/DEBIAN/conffiles"));
  output("test -x root/DEBIAN/postinst && test -f root/usr/share/man/man1/bohm.1.gz");
  output("test -f root/usr/share/doc/bohm/tutorial.md");
  output("! dpkg-deb --contents bohm_*.deb | grep -v ' root/root '");

  // dpkg deletes only what a package holds, and its scripts delete nothing.
  output("test ! -e root/var && ! grep -wE 'rm|rmdir|deluser' root/DEBIAN/p*");

  output(
      R"(sed "s|=/usr/bin|=$PWD/root/usr/bin|" root/lib/systemd/system/bohm.service >bohm.service)");
  CHECK(output("systemd-analyze verify --man=no ./bohm.service 2>&1").empty());
  output("systemd-analyze security --offline=yes --threshold=20 ./bohm.service");

  output(R"(sed -i -e 's/:741[12]$/:0/' -e "s|: /var/lib/bohm|: $PWD|" root/etc/bohm/bohm.yaml)");
  Process server = start("exec root/usr/bin/bohm serve root/etc/bohm/bohm.yaml");
  CHECK(server.read_line().starts_with("ready 127.0.0.1:"));
  server.signal(SIGTERM);
  const Result ended = server.finish();
  CHECK_MESSAGE(ended.code == 0, ended.err);
}

}  // namespace
}  // namespace bohm::test
