#pragma once

#include <map>
#include <memory>
#include <vector>

#include "engine/io/block_device.h"
#include "engine/io/file_system.h"
#include "engine/log/log.h"
#include "engine/store/store.h"
#include "tools/node/peers.h"
#include "tools/node/range.h"
#include "tools/node/service.h"
#include "tools/node/shard_context.h"

namespace spinnaker {

// One loop's ranges and the log that they share. It hands each event to the range that it is for.
class Shard final : public Peers::Handler, private Log::Observer {
 public:
  struct Provenance {
    bool first_life = false;     // No replica of this node has ever acked or promised anything.
    bool copied_in_use = false;  // So it may have forgotten, whatever its log says.
    bool has_peers = false;
  };

  explicit Shard(ShardContext context) : context_(std::move(context)) {}

  // Local recovery of all ranges, in one scan of the log (§6.1). Blocks.
  Status Recover(FileSystem& files, BlockDevice& device, const Provenance& provenance);

  // Runs `forced` once the log says that the node is running, or that it has stopped cleanly.
  void SaveVowsOfRunning(bool running, Task forced);

  void Tick(Instant now);

  // A get, a scan or a write.
  void Handle(const Request& request, const Caller& caller);

  // Peers::Handler
  void OnMessage(NodeId from, const AddressedMessage& message) override;
  void OnLinkUp(NodeId peer) override;
  void OnLinkLost(NodeId peer) override;

  [[nodiscard]] Range* Find(RangeId id) const;
  [[nodiscard]] const std::map<RangeId, std::unique_ptr<Range>>& ranges() const { return ranges_; }
  [[nodiscard]] const Log& log() const { return *context_.log; }

 private:
  Status Review(Range& range, RecoveredRange& recovered, const Provenance& provenance);

  // Log::Observer
  void OnForced(LogTicket through) override;
  void OnPinned(RangeId range, Sequence through) override;
  void OnRoom() override;
  void OnDamaged(const Error& error) override;
  void OnFailed(const Error& error) override { context_.halt(error); }

  ShardContext context_;
  std::unique_ptr<Storage> storage_;
  std::map<RangeId, std::unique_ptr<Range>> ranges_;
  std::vector<Range*> by_route_;  // For each range of the cluster map; null if it is not here.
  LogTicket vows_ticket_ = 0;
  Task vows_forced_;
};

}  // namespace spinnaker
