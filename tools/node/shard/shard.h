#pragma once

#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "consensus/peers/peers.h"
#include "consensus/range/range.h"
#include "engine/base/lifetime.h"
#include "engine/io/file_system.h"
#include "engine/log/log.h"
#include "engine/store/store.h"
#include "net/server/client_server.h"
#include "net/server/service.h"
#include "tools/node/shard/remote_control.h"
#include "tools/node/shard/shard_context.h"
#include "tools/node/shard/slow_disk_watch.h"

namespace spinnaker {

// One loop's ranges, with the log stream, the peers and the clients that they share. Nothing on a
// request's path is shared with another shard.
//
// shard.cc hands each event to the range that it is for; shard_replicas.cc opens and drops ranges.
class Shard final : private Peers::Handler, private Log::Observer, private Service {
 public:
  using Done = std::function<void(Status)>;

  struct Addresses {
    std::string client;
    std::string peer;
  };

  Shard(ShardContext context, const ShardEnvironment& environment, FileSystem& files);

  void SetView(std::shared_ptr<const ClusterView> view);

  // A start, in order. Listen() gives what others are told to connect to. Recover() is the local
  // recovery of those of `ranges` that are this shard's, in one scan of the log (§6.1). It blocks,
  // and `done` follows once the log says that the node is running.
  Result<Addresses> Listen();
  void Recover(const std::vector<RangeId>& ranges, const Provenance& provenance,
               bool survives_damage, const Done& done);
  void Serve();

  // Hands over, leaves its peers, and notes a clean stop in the log.
  void Stop(const Done& done);

  // For the Inventory, which is told if a replica does not come to be, or is gone.
  void CreateReplica(const RangeRoute& route, bool sound);
  void OpenChild(RangeId id, const KeySpan& span, const SplitOrigin& origin);
  void DropReplica(const RangeRoute& route);

  [[nodiscard]] Range* Find(RangeId id) const;
  [[nodiscard]] const std::map<RangeId, std::unique_ptr<Range>>& ranges() const { return ranges_; }
  [[nodiscard]] const ShardContext& context() const { return context_; }
  [[nodiscard]] const ClusterView& view() const { return *shared_.view; }
  [[nodiscard]] const RangeTotals& totals() const { return shared_.totals; }
  [[nodiscard]] const Log& log() const { return *log_; }
  [[nodiscard]] const Peers* peers() const { return peers_.get(); }
  [[nodiscard]] const ClientServer& clients() const { return *clients_; }
  [[nodiscard]] const SlowDiskWatch& log_watch() const { return log_watch_; }
  [[nodiscard]] const SlowDiskWatch& data_watch() const { return data_watch_; }

 private:
  // shard.cc
  void Tick();
  void WatchDisks(Instant now, bool store_stalled);
  void UpdatePeers();
  void AwaitSuccessors(const std::vector<RangeId>& led, Instant patience_ends, const Done& done);
  void SaveHardStateOfRunning(bool running, const Done& done);
  void AfterForce(LogTicket ticket, Task task);
  void AnswerRoutes(const Caller& caller) const;
  void Administer(const AdminRequest& request, const Caller& caller);

  // shard_replicas.cc
  Status OpenAll(const std::vector<RangeId>& ranges, const Provenance& provenance,
                 bool survives_damage);
  void OpenLater(const RangeRoute& route, bool sound, std::optional<SplitOrigin> origin);
  void Admit(RangeId id, const HardState& hard_state, std::optional<SplitOrigin> origin);
  [[nodiscard]] std::string FirstState(const RangeRoute& route) const;

  // Service
  void Handle(const Request& request, const Caller& caller) override;
  [[nodiscard]] FormatState format() const override { return format_; }

  // Peers::Handler
  void OnMessage(NodeId from, const AddressedMessage& message) override;
  void OnLink(const Peers::End& end, bool up) override;

  // Log::Observer
  void OnForced(LogTicket through) override;
  void OnPinned(RangeId range, Sequence through) override;
  void OnRoom() override;
  void OnDamaged(const Error& error) override;
  void OnFailed(const Error& error) override;

  const ShardContext context_;
  const ShardEnvironment environment_;
  FileSystem& files_;
  FormatState format_;  // Of the view, kept because every Redis command asks.
  bool serving_ = false;
  bool stopping_ = false;
  bool stopped_ = false;  // Its last hard state is on its way.

  RemoteControl control_{context_};
  RangeEnvironment shared_;
  // Both are null for a standalone node.
  std::unique_ptr<Peers> peers_;
  std::unique_ptr<Znodes> znodes_;
  std::unique_ptr<Log> log_;
  std::unique_ptr<Storage> storage_;
  std::map<RangeId, std::unique_ptr<Range>> ranges_;
  std::map<RangeId, std::unique_ptr<Range>> opening_;  // Mute until their hard state is forced.
  std::deque<std::pair<LogTicket, Task>> after_force_;

  std::unique_ptr<ClientServer> clients_;
  std::map<uint64_t, Caller> administering_;
  uint64_t commands_ = 0;

  SlowDiskWatch log_watch_{context_.options.slow_disk};
  SlowDiskWatch data_watch_{context_.options.slow_disk};

  Instant sweep_at_;  // When the quiescent ranges are next ticked.
  Timer tick_timer_{context_.loop};
  Timer stop_timer_{context_.loop};
  Lifetime lifetime_;
};

}  // namespace spinnaker
