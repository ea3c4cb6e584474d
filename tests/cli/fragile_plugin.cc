// A plugin that goes wrong as $FAULT says, so a call can run well once and badly in a replay.
#include <bohm/plugin.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>

using namespace bohm::plugin;

namespace {

struct Fragile : Procedure {
  void keys(Keys& /*k*/, Values /*args*/) override {}

  void run(Transaction& tx, Values /*args*/) override {
    const char* const variable = std::getenv("FAULT");
    const std::string_view fault = variable == nullptr ? "" : variable;
    if (fault == "crash") std::raise(SIGSEGV);
    if (fault == "stall") {
      std::puts("stalled");
      std::fflush(stdout);
      for (;;) ::pause();
    }
    tx.result(fault == "differ");
  }
};

}  // namespace

BOHM_PLUGIN(plugin) { plugin.procedure<Fragile>({"fragile"}); }
