#include "config/topology.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <stdexcept>

#include "config/limits.h"
#include "config/setting.h"
#include "engine/base/limits.h"
#include "engine/base/text.h"

namespace bohm::config {
namespace {

// As taskset writes them: "0-3,8".
std::string describe_cores(const std::vector<unsigned>& cores) {
  std::string text;
  for (std::size_t first = 0, last = 0; first < cores.size(); first = ++last) {
    while (last + 1 < cores.size() && cores[last + 1] == cores[last] + 1) ++last;
    text += fmt::format("{}{}", text.empty() ? "" : ",", cores[first]);
    if (last > first) text += fmt::format("-{}", cores[last]);
  }
  return text;
}

unsigned read_core(const Setting& setting) {
  const auto core = static_cast<unsigned>(setting.integer(0, std::numeric_limits<int>::max()));
  const std::vector<unsigned> usable = usable_cores();
  if (std::ranges::binary_search(usable, core)) return core;

  const bool exists = core < sysconf(_SC_NPROCESSORS_CONF) || core < usable.back();
  setting.fail(fmt::format("core {} {}; the usable cores are {}", core,
                           exists ? "is not one that this process may use" : "does not exist",
                           describe_cores(usable)));
}

// What `setting` leaves out stays as it is in `stage`.
void read_stage(const Setting& setting, std::size_t max_threads, Stage& stage) {
  setting.allow_keys({"threads", "cores"});
  if (const auto cores = setting.find("cores")) {
    stage.cores.clear();
    for (const Setting& core : cores->items(engine::max_stage_threads)) {
      stage.cores.push_back(read_core(core));
    }
    if (stage.cores.empty()) cores->fail("name a core, or leave 'cores' out");
    if (stage.cores.size() > max_threads) cores->fail("this stage is one thread, on one core");
    stage.threads = stage.cores.size();
  }
  if (const auto threads = setting.find("threads")) {
    stage.threads = threads->integer(1, static_cast<std::int64_t>(max_threads));
  }
}

void read_stages(const Setting& setting, Stages& stages) {
  setting.allow_keys({"sequencer", "cc", "execution", "balance"});
  if (const auto sequencer = setting.find("sequencer")) read_stage(*sequencer, 1, stages.sequencer);
  if (const auto cc = setting.find("cc")) read_stage(*cc, engine::max_stage_threads, stages.cc);
  if (const auto execution = setting.find("execution")) {
    read_stage(*execution, engine::max_stage_threads, stages.execution);
  }
  if (setting.find("cc") || setting.find("execution")) stages.balance = Balance::manual;
  if (const auto balance = setting.find("balance")) {
    const bool automatic = balance->one_of({"manual", "auto"}) == "auto";
    stages.balance = automatic ? Balance::automatic : Balance::manual;
  }
}

schema::Address read_address(const Setting& setting) {
  try {
    return schema::Address::parse(setting.text());
  } catch (const std::invalid_argument& error) {
    setting.fail(fmt::format("cannot use {}: {}", engine::quote(setting.text()), error.what()));
  }
}

[[noreturn]] void fail_below(const Setting& setting, std::size_t least, std::string_view unit) {
  setting.fail(
      fmt::format("expected at least {}{}, found {}", least, unit, engine::quote(setting.text())));
}

Storage read_storage(const Setting& setting) {
  setting.allow_keys({"directory", "checkpoint_after"});
  Storage storage{.directory = setting.require("directory").directory()};
  if (const auto after = setting.find("checkpoint_after")) {
    storage.checkpoint_after_bytes = after->size_bytes();
    if (storage.checkpoint_after_bytes < min_checkpoint_after_bytes) {
      fail_below(*after, min_checkpoint_after_bytes >> 10U, "KiB");
    }
  }
  return storage;
}

Connections read_connections(const Setting& setting) {
  setting.allow_keys({"max", "idle_timeout"});
  Connections connections;
  if (const auto most = setting.find("max")) connections.max = most->integer(1, max_connections);
  if (const auto idle = setting.find("idle_timeout")) {
    connections.idle_timeout = idle->duration();
    if (connections.idle_timeout < min_idle_timeout) {
      fail_below(*idle, min_idle_timeout.count(), "ms");
    }
  }
  return connections;
}

Cluster::EtcdTls read_etcd_tls(const Setting& setting) {
  setting.allow_keys({"ca", "certificate", "key"});
  Cluster::EtcdTls tls;
  if (const auto ca = setting.find("ca")) tls.ca = ca->readable_file();
  if (setting.find("certificate") || setting.find("key")) {
    tls.certificate = setting.require("certificate").readable_file();
    tls.key = setting.require("key").readable_file();
  }
  return tls;
}

schema::Address read_reachable_address(const Setting& setting) {
  schema::Address address = read_address(setting);
  if (address.port == 0 || address.is_wildcard())
    setting.fail("nobody can connect to that address");
  return address;
}

Cluster read_cluster(const Setting& setting, const Topology& topology) {
  setting.allow_keys({"name", "etcd", "etcd_tls", "advertise", "lease", "max_log"});
  if (!topology.storage) setting.fail("each server of a cluster needs 'storage' of its own");
  const Setting name = setting.require("name");
  Cluster cluster{name.text()};
  std::string word = cluster.name;
  std::replace(word.begin(), word.end(), '-', '_');
  if (!engine::is_name(word))
    name.fail(fmt::format("{}; hyphens are allowed too", engine::name_rule));

  const Setting etcd = setting.require("etcd");
  for (const Setting& member : etcd.items(max_etcd_members)) {
    if (member.text().find("://") != std::string::npos) {
      member.fail("write HOST:PORT with no scheme; 'etcd_tls' turns TLS on");
    }
    cluster.etcd.push_back(read_reachable_address(member));
  }
  if (cluster.etcd.empty()) etcd.fail("name a member of etcd, such as 127.0.0.1:2379");
  if (const auto tls = setting.find("etcd_tls")) cluster.etcd_tls = read_etcd_tls(*tls);

  if (const auto advertise = setting.find("advertise")) {
    cluster.advertise = read_reachable_address(*advertise);
  } else if (topology.listen.is_wildcard()) {
    setting.fail("'listen' is every address, so 'advertise' must say which one others are to use");
  }
  if (const auto lease = setting.find("lease")) {
    cluster.lease = std::chrono::floor<std::chrono::seconds>(lease->duration());
    if (cluster.lease != lease->duration() || cluster.lease < min_lease ||
        cluster.lease > max_lease) {
      lease->fail(fmt::format("expected whole seconds from {}s to {}s", min_lease.count(),
                              max_lease.count()));
    }
  }
  if (const auto most = setting.find("max_log")) {
    cluster.max_log_bytes = most->size_bytes();
    if (cluster.max_log_bytes < min_etcd_log_bytes)
      fail_below(*most, min_etcd_log_bytes >> 10U, "KiB");
  }
  return cluster;
}

void read_network(const Setting& root, Topology& topology) {
  if (const auto tls = root.find("tls")) topology.tls = read_tls(*tls);
  if (const auto tokens = root.find("tokens")) topology.tokens = read_tokens(*tokens);
  if (const auto anonymous = root.find("allow_anonymous")) {
    topology.allow_anonymous = anonymous->boolean();
    if (topology.allow_anonymous && !topology.tokens.empty()) {
      anonymous->fail("with 'tokens', every client needs one: leave out one of the two keys");
    }
  }
  const auto read_safe_address = [&](const Setting& setting) {
    schema::Address address = read_address(setting);
    if (const auto why = topology.why_exposed(address)) setting.fail(*why);
    return address;
  };
  if (const auto listen = root.find("listen")) topology.listen = read_safe_address(*listen);
  if (const auto http = root.find("http")) {
    topology.http = read_safe_address(*http);
    if (topology.http->port != 0 && topology.http->to_string() == topology.listen.to_string()) {
      http->fail("this needs a port of its own, and 'listen' has that one");
    }
  }
  if (const auto each = root.find("connections")) topology.connections = read_connections(*each);
}

}  // namespace

std::optional<std::string> Topology::why_exposed(const schema::Address& address) const {
  if (address.is_loopback() || !tokens.empty() || allow_anonymous) return std::nullopt;
  return fmt::format(
      "{} is not on loopback, and anyone who reached it could read and change everything: set "
      "'tokens', or else 'allow_anonymous: true'",
      address.to_string());
}

Topology read_topology(const std::filesystem::path& file) {
  const YamlFile yaml(file);
  const Setting root(yaml);
  if (const auto tables = root.find("tables")) {
    tables->fail("this belongs in an application file, which a topology names as 'application'");
  }
  root.allow_keys({"listen", "http", "tls", "tokens", "allow_anonymous", "connections",
                   "application", "stages", "batch", "history", "keep_ids", "memory_limit",
                   "storage", "cluster"});

  Topology topology;
  read_network(root, topology);
  if (const auto stages = root.find("stages")) read_stages(*stages, topology.stages);
  if (const auto batch = root.find("batch")) {
    batch->allow_keys({"max_transactions"});
    if (const auto most = batch->find("max_transactions")) {
      topology.max_batch_transactions = most->integer(1, engine::max_batch_transactions);
    }
  }
  if (const auto history = root.find("history")) topology.history = history->duration();
  if (const auto keep = root.find("keep_ids")) {
    topology.keep_ids = keep->duration();
    if (topology.keep_ids < min_keep_ids) fail_below(*keep, min_keep_ids.count(), "s");
  }
  if (const auto limit = root.find("memory_limit")) {
    topology.memory_limit_bytes = limit->size_bytes();
    if (topology.memory_limit_bytes < min_memory_limit_bytes) {
      fail_below(*limit, min_memory_limit_bytes >> 20U, "MiB");
    }
  }
  if (const auto storage = root.find("storage")) topology.storage = read_storage(*storage);
  if (const auto cluster = root.find("cluster"))
    topology.cluster = read_cluster(*cluster, topology);
  if (const auto application = root.find("application")) {
    topology.application = application->readable_file();
  }
  return topology;
}

}  // namespace bohm::config
