#pragma once

#include <gtest/gtest.h>

#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "consensus/range/range.h"
#include "tests/sim/world/sim_disk.h"
#include "tests/sim/world/sim_file_system.h"
#include "tests/sim/world/sim_loop.h"

namespace spinnaker {

// A copy of a reply. It has no outcome until the reply has come.
struct Answer final : ReplySink {
  void OnReply(uint64_t tag, const Reply& reply) override;

  std::optional<Outcome> outcome;
  NodeId leader = kNoNode;
  Sequence sequence = 0;
  int64_t number = 0;
  std::string text;
  std::vector<std::string> cells;  // Each is "column=value".
};
using AnswerPtr = std::shared_ptr<const Answer>;

// One range with a real log and a real store on simulated disks, and no node around it.
class RangeFixture : public testing::Test,
                     private Log::Observer,
                     private RangeControl,
                     private PeerLinks {
 protected:
  static constexpr NodeId kSelf{1};
  static constexpr NodeId kOther{2};
  static constexpr RangeId kRange{1};

  RangeFixture();

  // Recovers from what the disks hold. In a cohort of three, the test plays the other two.
  Status Start(std::vector<NodeId> cohort = {kSelf});
  void StartLeading();
  void Crash();
  void SetFormat(FormatVersion format);
  void Flush();

  // Send() returns at once, and Ask() when the reply has come.
  AnswerPtr Send(const Request& request);
  AnswerPtr Await(AnswerPtr answer);
  AnswerPtr Ask(const Request& request) { return Await(Send(request)); }

  // Requests for `row`. Each write gets a new id.
  WriteRequest Put(std::string_view column, std::string_view value);
  WriteRequest Command(std::string_view name, std::vector<std::string_view> arguments = {});
  [[nodiscard]] GetRequest Get(std::string_view column, Consistency consistency = {}) const;

  const std::string row = RowKey("t", "k");
  sim::Scheduler world;
  sim::SimDisk disk{world, 64 * kMiB};
  sim::SimFileSystem files{world};
  std::vector<Ack> acks;  // That the range has sent.
  std::unique_ptr<sim::SimLoop> loop;
  std::unique_ptr<BlockDevice> device;
  std::unique_ptr<Storage> storage;
  std::unique_ptr<Log> log;
  std::unique_ptr<RangeEnvironment> environment;
  std::unique_ptr<Range> range;

 private:
  void Tick();

  // Log::Observer
  void OnForced(LogTicket through) override { range->OnForced(through); }
  void OnPinned(RangeId /*range*/, Sequence through) override { range->log().OnPinned(through); }
  void OnRoom() override { range->OnRoom(); }
  void OnFailed(const Error& error) override { ADD_FAILURE() << error.message; }

  // RangeControl
  void OnHeld(RangeId /*range*/, const KeySpan& /*span*/) override {}
  void OnSplit(RangeId /*range*/, const Descriptor& /*parent*/,
               const SplitOrigin& /*origin*/) override {}
  void Halt(const Status& status) override { ADD_FAILURE() << status.error().message; }
  void ChangeMap(MapKeeper::Edit /*edit*/) override {}
  void Publish(MapKeeper::Publication /*publication*/) override {}
  void AllocateRange(Epoch /*epoch*/, NodeId /*leader*/, size_t /*key_bytes*/,
                     std::function<void(Result<RangeId>)> /*done*/) override {}

  // PeerLinks
  void Send(NodeId to, RangeId range, const PeerMessage& message) override;
  [[nodiscard]] bool IsUp(NodeId /*node*/, RangeId /*range*/) const override { return true; }
  [[nodiscard]] bool HasRoom(NodeId /*node*/, RangeId /*range*/) const override { return true; }
  [[nodiscard]] Duration Silence(NodeId /*node*/, RangeId /*range*/) const override { return {}; }

  ClusterView view_{.self = kSelf, .coordinator_up = true};
  uint64_t requests_ = 0;
  bool first_life_ = true;
};

}  // namespace spinnaker
