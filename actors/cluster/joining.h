// Settles whether a directory belongs in the cluster that etcd has, and fills one that lacks data.
//
// Everything here throws Refusal, StorageError and etcd::Error. After the last it can be done
// again.
#pragma once

#include "actors/cluster/link.h"
#include "engine/storage/membership.h"

namespace bohm::actors::cluster {

// Makes an empty directory a member, of a new cluster if etcd has none. One with a lone server's
// data is left for found(), unless there is a cluster already. Returns the state that it saw.
State enrol(Link& link, engine::Directory& directory);

// Starts the cluster with the directory's data, which ends at `end`. It may have done so already.
void found(Link& link, engine::Directory& directory, const Mark& end);

// Refuses a directory that can be told not to belong without asking etcd.
void check_directory(const Link& link, engine::Directory& directory);

// Refuses unless etcd has the member's cluster, and its log has come at least to `end`. Returns
// `state`, or a later one.
[[nodiscard]] State check_belongs(Link& link, engine::Directory& directory,
                                  engine::Membership membership, State state, const Mark& end);

// Replaces the member's data with that of another server, from which the log goes on. Returns why
// none has sent it, if none has.
[[nodiscard]] std::optional<std::string> fetch_checkpoint(Link& link, engine::Directory& directory,
                                                          const std::optional<config::Tls>& tls,
                                                          const std::string& own_address);

}  // namespace bohm::actors::cluster
