#include "coord/membership.h"

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "engine/base/logging.h"
#include "engine/base/rare_path.h"
#include "engine/base/text.h"

namespace spinnaker {
namespace {

std::string MemberNames(const RoutingTable& map) {
  std::string names;
  for (const NodeRoute& node : map.nodes) {
    names += (names.empty() ? "" : ", ") + Printable(node.name);
  }
  return names;
}

}  // namespace

Membership::Membership(Coordinator& coordinator, Member member, Host& host)
    : coordinator_(coordinator), member_(std::move(member)), host_(host) {}

void Membership::Retry() {
  if (retry_due_ && coordinator_.connected()) {
    Restart();
  }
}

void Membership::OnConnection(bool connected) {
  if (connected) {
    Restart();
  } else {
    Stall(State::kUnreachable);
  }
}

void Membership::OnChanged(const std::string& path) {
  if (state_ != State::kConnected) {
    outdated_ = true;  // To start again now could keep it from ever getting through.
  } else if (path == kClusterPath) {
    coordinator_.Get(kClusterPath, true, step_.Bind([this](const Result<Znode>& znode) {
      const std::vector<NodeRoute> before = member_.map.nodes;
      if (AdoptMap(znode) && member_.map.nodes != before) {
        WatchPeers();
      }
    }));
  } else if (path == NodePath(member_.id)) {
    Restart();
  } else if (path == kLivePath) {
    WatchLive();
  } else if (path == kNodesPath) {
    WatchPeers();
  } else {
    for (const NodeRoute& node : member_.map.nodes) {
      if (path == NodePath(node.id)) {
        ReadPeer(node.id);
      }
    }
  }
}

Error Membership::Trouble() const {
  const std::string& where = coordinator_.address();
  switch (state_) {
    case State::kEmpty:
      if (member_.id == kNoNode) {
        return {
            Code::kInvalid,
            fmt::format("ZooKeeper at {} holds no cluster; check --zookeeper, or run `spin-admin "
                        "cluster init` for a new cluster, or `spin-admin cluster "
                        "restore-metadata` if ZooKeeper has lost its data",
                        where)};
      }
      return {Code::kUnavailable,
              fmt::format("ZooKeeper at {} is empty: it has lost this cluster's metadata, so no "
                          "leader can be elected. Run `spin-admin cluster restore-metadata`, not "
                          "`cluster init`",
                          where)};
    case State::kForeign:
      return {Code::kInvalid,
              fmt::format("ZooKeeper at {} holds another cluster than {}, to which this data "
                          "directory belongs; check --zookeeper and --data-dir. If ZooKeeper was "
                          "initialised again by mistake, delete that cluster's znodes and run "
                          "`spin-admin cluster restore-metadata`",
                          where, ToString(member_.map.cluster))};
    case State::kNameInUse:
      return {Code::kInvalid, fmt::format("node {} is already running with another data directory; "
                                          "stop it first, or check --name",
                                          member_.name)};
    case State::kUnreachable:
    case State::kConnected:
      break;
  }
  return {Code::kUnavailable,
          fmt::format("cannot reach ZooKeeper at {}, so no leader can be elected; check that it is "
                      "running, and --zookeeper",
                      where)};
}

void Membership::Enter(State state) {
  if (std::exchange(state_, state) == state) {
    return;
  }
  retry_due_ |= outdated_;
  host_.OnStateChanged();
  if (state == State::kConnected) {
    Info("registered in ZooKeeper at {} as {}, incarnation {}", coordinator_.address(),
         member_.name, member_.incarnation);
  } else if (state == State::kNameInUse) {
    Info("waiting for the ZooKeeper session of the last {} to end", member_.name);
  } else {
    Warn("{}", Trouble().message);
  }
}

void Membership::Stall(State state) {
  step_.Renew();
  retry_due_ = true;
  Enter(state);
}

void Membership::Restart() {
  step_.Renew();
  retry_due_ = saving_;
  outdated_ = false;
  if (!saving_) {
    coordinator_.Get(kClusterPath, true,
                     step_.Bind([this](const Result<Znode>& znode) { CheckCluster(znode); }));
  }
}

void Membership::SaveThenRestart() {
  saving_ = true;
  host_.Save(member_, lifetime_.Bind([this] {
    saving_ = false;
    Restart();
  }));
}

// False if there is no going on.
bool Membership::AdoptMap(const Result<Znode>& znode) {
  if (!znode) {
    Stall(znode.error().code == Code::kNotFound ? State::kEmpty : State::kUnreachable);
    return false;
  }
  Result<RoutingTable> map = DecodeClusterMap(znode->data);
  if (!map && map.error().code == Code::kInvalid) {  // It was upgraded past this release.
    step_.Renew();
    host_.OnRefused(map.error());
    return false;
  }
  const bool listed = map && map->FindNode(member_.id) != nullptr;
  if (!map || map->cluster != member_.map.cluster || (!listed && member_.id > map->last_node)) {
    Stall(State::kForeign);
    return false;
  }
  format_was_lost_ = map->format < member_.map.format;
  map->KeepUpgradeOf(member_.map);
  if (*map != member_.map) {
    member_.map = *std::move(map);
    host_.OnMap(member_.map);
  }
  if (!listed) {
    step_.Renew();
    host_.OnRemoved();
  }
  return listed;
}

void Membership::CheckCluster(const Result<Znode>& znode) {
  if (member_.id != kNoNode || !znode) {
    if (AdoptMap(znode)) {
      coordinator_.Get(NodePath(member_.id), true,
                       step_.Bind([this](const Result<Znode>& own) { CheckRegistration(own); }));
    }
    return;
  }

  Result<RoutingTable> map = DecodeClusterMap(znode->data);
  if (!map) {
    host_.OnRefused(map.error());
  } else if (const NodeRoute* self = map->FindNode(member_.name)) {
    member_.id = self->id;
    member_.map = *std::move(map);
    SaveThenRestart();
  } else {
    host_.OnRefused({Code::kInvalid, fmt::format("the cluster at {} has no member named {}, only "
                                                 "{}; check --name, or run `spin-admin node add`",
                                                 coordinator_.address(), Printable(member_.name),
                                                 MemberNames(*map))});
  }
}

void Membership::CheckRegistration(const Result<Znode>& znode) {
  if (!znode) {
    if (znode.error().code == Code::kNotFound) {
      Register(nullptr, 0);
    } else {
      Stall(State::kUnreachable);
    }
    return;
  }
  const Result<Registration> found = Registration::Decode(znode->data);
  if (!found) {
    host_.OnRefused(found.error());
  } else if (found->directory != member_.directory) {
    TakeOverName(*found, znode->version);
  } else if (member_.token != 0 && found->token == member_.token) {
    member_.incarnation = found->incarnation;
    member_.token = 0;
    registered_ = token_is_new_;
    SaveThenRestart();
  } else if (found->incarnation > member_.incarnation) {
    host_.OnRefused(
        {Code::kInvalid,
         fmt::format("this data directory is a stale copy: it is from start {} of node {}, which "
                     "has had start {} since. Use the original, or an empty directory, which is "
                     "rebuilt from the peers",
                     member_.incarnation, member_.name, found->incarnation)});
  } else if (registered_ && found->incarnation == member_.incarnation) {
    Announce(found->rebuilt);
  } else {
    Register(&*found, znode->version);
  }
}

void Membership::TakeOverName(const Registration& previous, int32_t version) {
  if (previous.directory == Uuid{}) {  // The metadata was restored, and holds only its place.
    Register(&previous, version);
    return;
  }
  if (member_.incarnation != 0) {
    host_.OnRefused({Code::kInvalid,
                     fmt::format("node {} has been rebuilt in another data directory, so this one "
                                 "is stale. Use that one, or an empty directory",
                                 member_.name)});
    return;
  }
  coordinator_.Get(LivePath(member_.id), false,
                   step_.Bind([this, previous, version](const Result<Znode>& live) {
                     if (live) {
                       Stall(State::kNameInUse);
                     } else if (live.error().code == Code::kNotFound) {
                       SPIN_RARE("membership.rebuilt");
                       Register(&previous, version);
                     } else {
                       Stall(State::kUnreachable);
                     }
                   }));
}

void Membership::Register(const Registration* previous, int32_t version) {
  // The token is durable first, so that the next start knows this write for its own.
  if (member_.token == 0) {
    member_.token = host_.NewToken() | 1;
    token_is_new_ = true;
    SaveThenRestart();
    return;
  }
  Registration next{.cluster = member_.map.cluster,
                    .directory = member_.directory,
                    .incarnation = member_.incarnation + (registered_ ? 0 : 1),
                    .token = member_.token,
                    .newest_format = kNewestFormat};
  host_.FillInAddresses(next);
  auto check = step_.Bind([this](const Status& written) {
    if (written) {
      Restart();
    } else {
      Stall(state_);
    }
  });
  if (previous == nullptr) {
    coordinator_.Create(NodePath(member_.id), next.Encode(), /*ephemeral=*/false, check);
    return;
  }
  next.incarnation = std::max(next.incarnation, previous->incarnation + 1);
  next.rebuilt = previous->rebuilt || previous->directory != member_.directory;
  coordinator_.Set(NodePath(member_.id), next.Encode(), version, check);
}

void Membership::Announce(bool rebuilt) {
  // One that is there already belongs to an earlier session, and would vanish with it.
  const std::string live = LivePath(member_.id);
  coordinator_.Delete(live, step_.Bind([this, live, rebuilt](const Status& /*may_be_absent*/) {
    coordinator_.Create(live, "", /*ephemeral=*/true,
                        step_.Bind([this, rebuilt](const Status& made) {
                          if (!made) {
                            Stall(state_);
                            return;
                          }
                          Enter(State::kConnected);
                          WatchPeers();
                          WatchLive();
                          if (!std::exchange(reported_, true)) {
                            host_.OnRegistered(rebuilt);
                          }
                        }));
  }));
}

void Membership::WatchLive() {
  coordinator_.List(
      kLivePath, true, step_.Bind([this](const Result<std::vector<std::string>>& names) {
        if (!names) {
          retry_due_ = true;
          return;
        }
        std::set<NodeId> live;
        for (const std::string& name : *names) {
          live.insert(NodeId{static_cast<uint32_t>(std::strtoul(name.c_str(), nullptr, 10))});
        }
        host_.OnLive(live);
      }));
}

void Membership::WatchPeers() {
  coordinator_.List(kNodesPath, true, step_.Bind([this](const auto& names) {
    retry_due_ |= !names;
    for (const NodeRoute& node : member_.map.nodes) {
      ReadPeer(node.id);
    }
  }));
}

void Membership::ReadPeer(NodeId node) {
  if (node == member_.id) {
    return;
  }
  coordinator_.Get(NodePath(node), true, step_.Bind([this, node](const Result<Znode>& znode) {
    if (!znode) {
      retry_due_ |= znode.error().code != Code::kNotFound;
      return;
    }
    const Result<Registration> peer = Registration::Decode(znode->data);
    if (peer && peer->cluster == member_.map.cluster && peer->directory != Uuid{}) {
      host_.OnPeer(node, *peer);
    }
  }));
}

}  // namespace spinnaker
