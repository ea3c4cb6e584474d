#include <fmt/core.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>
#include <sys/resource.h>

#include <csignal>
#include <cstdio>

#include "actors/server.h"
#include "cli/local.h"
#include "config/application.h"
#include "config/topology.h"

namespace bohm::cli {
namespace {

// Standard output is for the `ready` line alone.
void log_to_standard_error() {
  spdlog::set_default_logger(spdlog::stderr_logger_mt("bohm"));
  spdlog::set_pattern("%Y-%m-%dT%H:%M:%S.%eZ %l: %v", spdlog::pattern_time_type::utc);
}

// Threads inherit the mask, so after this a signal to stop waits for sigwait() to take it.
sigset_t block_stop_signals() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  sigaddset(&signals, SIGINT);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  return signals;
}

// Each connection is an open file, and the usual soft limit is only 1024.
void raise_open_files_limit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  const rlimit raised{.rlim_cur = limit.rlim_max, .rlim_max = limit.rlim_max};
  if (setrlimit(RLIMIT_NOFILE, &raised) != 0) {
    spdlog::warn("cannot raise the limit of {} open files, which bounds the connections",
                 limit.rlim_cur);
  }
}

}  // namespace

int serve(const std::string& topology_file) {
  const config::Topology topology = config::read_topology(topology_file);
  engine::Application application = config::read_application(topology.application);

  log_to_standard_error();
  const sigset_t stop_signals = block_stop_signals();
  std::signal(SIGPIPE, SIG_IGN);  // A client or a log reader that goes away must not end a server.
  raise_open_files_limit();

  {
    const actors::Server server(topology, application);
    spdlog::warn("data is kept in memory only, and is lost when the server stops");
    if (application.catalog.tables().empty()) {
      spdlog::warn("there are no tables: the topology's 'application' names a file that has them");
    }
    application = {};  // The server has its own. This one would keep replaced plugins loaded.
    std::puts(fmt::format("ready {}", server.address().to_string()).c_str());
    std::fflush(stdout);

    int received = 0;
    sigwait(&stop_signals, &received);
    spdlog::info("{}: finishing the calls that are sequenced",
                 received == SIGINT ? "SIGINT" : "SIGTERM");
  }
  spdlog::info("stopped");
  return 0;
}

}  // namespace bohm::cli
