#include <fmt/core.h>
#include <spdlog/spdlog.h>
#include <sys/resource.h>
#include <systemd/sd-daemon.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <mutex>
#include <thread>

#include "actors/pipeline.h"
#include "actors/server.h"
#include "cli/local.h"
#include "cli/log.h"
#include "config/application.h"
#include "config/topology.h"
#include "engine/plugin/crash.h"

namespace bohm::cli {
namespace {

// The first signal to stop, which a thread of its own takes. One that comes while the server starts
// ends the process at once: no call has been taken, and a recovery may be cut short anywhere.
class StopSignal {
 public:
  // It must come before any other thread starts, for they inherit the mask.
  StopSignal() {
    sigemptyset(&signals_);
    sigaddset(&signals_, SIGTERM);
    sigaddset(&signals_, SIGINT);
    pthread_sigmask(SIG_BLOCK, &signals_, nullptr);
    taker_ = std::thread([this] { take(); });
  }

  ~StopSignal() {
    if (!taker_.joinable()) return;
    end_start();
    pthread_kill(taker_.native_handle(), SIGINT);
    taker_.join();
  }

  void end_start() {
    const std::lock_guard lock(mutex_);
    starting_ = false;
  }

  // Returns its name.
  [[nodiscard]] const char* wait() {
    taker_.join();
    return name_;
  }

 private:
  void take() {
    int received = 0;
    sigwait(&signals_, &received);
    name_ = received == SIGINT ? "SIGINT" : "SIGTERM";
    const std::lock_guard lock(mutex_);
    if (!starting_) return;
    spdlog::info("{}: stopped while starting", name_);
    std::_Exit(0);
  }

  sigset_t signals_{};
  const char* name_ = nullptr;
  std::mutex mutex_;
  bool starting_ = true;
  std::thread taker_;
};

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
  log_to_standard_error();
  StopSignal stop;
  std::signal(SIGPIPE, SIG_IGN);  // A client or a log reader that goes away must not end a server.
  engine::report_plugin_crashes();

  const config::Topology topology = config::read_topology(topology_file);
  engine::Application application = config::read_application(topology.application);
  raise_open_files_limit();

  std::optional<std::string> failure;
  {
    actors::Server server(topology, application, {}, [&](const std::string& why) {
      failure = why;
      kill(getpid(), SIGTERM);
    });
    stop.end_start();
    if (!topology.storage) {
      spdlog::warn("data is kept in memory only, and is lost when the server stops");
    }
    if (!topology.cluster &&
        server.pipeline().admission()->procedures().catalog().tables().empty()) {
      spdlog::warn("there are no tables: the topology's 'application' names a file that has them");
    }
    application = {};  // The server has its own. This one would keep replaced plugins loaded.
    const auto& http = server.http_address();
    const std::string http_part = http ? " http " + http->to_string() : "";
    std::puts(fmt::format("ready {}{}", server.address().to_string(), http_part).c_str());
    std::fflush(stdout);
    sd_notify(0, "READY=1");  // Without a service manager it does nothing.

    spdlog::info("{}: finishing the calls that are sequenced", stop.wait());
    sd_notify(0, "STOPPING=1");
  }
  if (failure) throw std::runtime_error(*failure);
  spdlog::info("stopped");
  return 0;
}

}  // namespace bohm::cli
