#include "tools/node/admin/admin.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>
#include <utility>

#include "coord/map_edits.h"
#include "engine/base/countdown.h"
#include "engine/base/text.h"
#include "tools/common/spelling.h"

namespace spinnaker {
namespace {

using Json = nlohmann::json;

constexpr size_t kMaxArgumentBytes = 1 * kMiB;
constexpr Sequence kHighestRecoveryFloor = Sequence{1} << 60;

struct CommandCall {
  const AdminScope& node;
  const Json& arguments;
  const AdminReply& reply;
};

Shards::Done ReplyWhenDone(const AdminReply& reply) {
  return [reply](const Status& status) { reply(status.map([] { return std::string("{}"); })); };
}

Result<uint64_t> NumberArgument(const Json& arguments, const char* name) {
  const auto found = arguments.find(name);
  if (found == arguments.end() || !found->is_number_unsigned()) {
    return Fail(Code::kInvalid, fmt::format("the command needs a number named \"{}\"", name));
  }
  return found->get<uint64_t>();
}

Result<std::string> TextArgument(const Json& arguments, const char* name) {
  const auto found = arguments.find(name);
  if (found == arguments.end() || !found->is_string()) {
    return Fail(Code::kInvalid, fmt::format("the command needs a string named \"{}\"", name));
  }
  return UnspellBytes(found->get<std::string>());
}

Result<RangeId> RangeArgument(const Json& arguments) {
  SPIN_ASSIGN(const uint64_t id, NumberArgument(arguments, "range"));
  if (id == 0 || id > UINT32_MAX) {
    return Fail(Code::kInvalid, fmt::format("there is no range {}", id));
  }
  return static_cast<RangeId>(id);
}

// Runs `task` on the shard of the range that the arguments name.
Status WithRange(const CommandCall& call, std::function<void(Range&, const AdminReply&)> task) {
  SPIN_ASSIGN(const RangeId id, RangeArgument(call.arguments));
  call.node.shards.RunOn(id, [id, task = std::move(task), reply = call.reply](Shard& shard) {
    if (Range* range = shard.Find(id)) {
      task(*range,
           [reply, hold = range->Hold()](Result<std::string> json) { reply(std::move(json)); });
    } else {
      reply(Fail(Code::kNotFound, fmt::format("this node holds no replica of range {}", Raw(id))));
    }
  });
  return {};
}

Status StatusCommand(const CommandCall& call) {
  ReportStatus(call.node, call.reply);
  return {};
}

// A flush or a compaction, of one range or of all.
template <void (Store::*Work)(Store::Done)>
Status MaintainCommand(const CommandCall& call) {
  if (call.arguments.contains("range")) {
    return WithRange(call, [](Range& range, const AdminReply& reply) {
      (range.store().*Work)(ReplyWhenDone(reply));
    });
  }
  call.node.shards.Gather(
      [](Shard& shard, const Shards::Done& done) {
        const Store::Done one = Countdown(shard.ranges().size() + 1, done);
        for (const auto& [id, range] : shard.ranges()) {
          (range->store().*
           Work)([one, hold = range->Hold()](const Status& status) { one(status); });
        }
        one({});
      },
      ReplyWhenDone(call.reply));
  return {};
}

Status CheckCommand(const CommandCall& call) {
  return WithRange(call, [](Range& range, const AdminReply& reply) {
    if (const std::optional<Sequence> sequence = range.ProposeCheck()) {
      reply(fmt::format(R"({{"sequence":{}}})", *sequence));
    } else {
      reply(Fail(Code::kUnavailable, "this node is not taking writes for the range"));
    }
  });
}

Status DigestCommand(const CommandCall& call) {
  SPIN_ASSIGN(const Sequence sequence, NumberArgument(call.arguments, "sequence"));
  return WithRange(call, [sequence](Range& range, const AdminReply& reply) {
    reply(range.state().DigestAt(sequence).map([](const Store::Digest& digest) {
      return fmt::format(R"({{"hash":"{:016x}","cells":{}}})", digest.hash, digest.cells);
    }));
  });
}

Status RecoverCommand(const CommandCall& call) {
  SPIN_ASSIGN(const uint64_t floor, NumberArgument(call.arguments, "floor"));
  if (floor > kHighestRecoveryFloor) {
    return Fail(Code::kInvalid, "the floor leaves too few sequences; check the tool's clock");
  }
  return WithRange(call, [floor](Range& range, const AdminReply& reply) {
    if (range.replica().leader() != kNoNode) {
      reply(Fail(Code::kConflict, "the range has a leader, so it needs no recovery"));
    } else if (range.state().MissedSplit()) {
      reply(Fail(Code::kConflict,
                 "this copy is from before the range's last split; recover from another one"));
    } else if (!range.TakeOverAlone(floor)) {
      reply(Fail(Code::kUnavailable, "the replica cannot campaign yet; it needs ZooKeeper"));
    } else {
      reply("{}");
    }
  });
}

Status ReturnLeadershipCommand(const CommandCall& call) {
  SPIN_ASSIGN(const uint64_t preferred, NumberArgument(call.arguments, "home"));
  return WithRange(call, [preferred](Range& range, const AdminReply& reply) {
    range.ReturnLeadership(preferred <= UINT32_MAX ? static_cast<NodeId>(preferred) : kNoNode);
    reply("{}");
  });
}

Status SplitCommand(const CommandCall& call) {
  SPIN_ASSIGN(const std::string table, TextArgument(call.arguments, "table"));
  SPIN_ASSIGN(const std::string key, TextArgument(call.arguments, "key"));
  if (table.size() > kMaxTableNameBytes || key.size() > kMaxKeyBytes) {
    return Fail(Code::kInvalid, "the table's name or the key is past its limit");
  }
  return WithRange(call, [row = RowKey(table, key)](Range& range, const AdminReply& reply) {
    range.reshaper().Split(row, [reply](const Result<RangeId>& child) {
      reply(child.map([](RangeId id) { return fmt::format(R"({{"range":{}}})", Raw(id)); }));
    });
  });
}

Status RaiseVersionsCommand(const CommandCall& call) {
  SPIN_ASSIGN(const Version version, NumberArgument(call.arguments, "above"));
  if (version > UINT64_MAX / 4) {
    return Fail(Code::kInvalid, "no version can be that high");
  }
  return WithRange(call, [version](Range& range, const AdminReply& reply) {
    if (range.reshaper().RaiseVersionsAbove(version)) {
      reply("{}");
    } else {
      reply(Fail(Code::kUnavailable, "the range has not committed that yet"));
    }
  });
}

Status BackupSnapshotCommand(const CommandCall& call) {
  return WithRange(call, [](Range& range, const AdminReply& reply) {
    range.backup_source().TakeSnapshot(reply);
  });
}

Status BackupReadCommand(const CommandCall& call) {
  SPIN_ASSIGN(const uint64_t snapshot, NumberArgument(call.arguments, "loan"));
  SPIN_ASSIGN(const uint64_t table, NumberArgument(call.arguments, "table"));
  SPIN_ASSIGN(const uint64_t offset, NumberArgument(call.arguments, "offset"));
  SPIN_ASSIGN(const uint64_t size, NumberArgument(call.arguments, "size"));
  return WithRange(call, [=](Range& range, const AdminReply& reply) {
    range.backup_source().Read(snapshot, table, offset, size, reply);
  });
}

Status BackupReleaseCommand(const CommandCall& call) {
  SPIN_ASSIGN(const uint64_t snapshot, NumberArgument(call.arguments, "loan"));
  return WithRange(call, [snapshot](Range& range, const AdminReply& reply) {
    range.backup_source().Release(snapshot);
    reply("{}");
  });
}

template <Status (*Edit)(RoutingTable&, uint64_t)>
Status RestoreCommand(const CommandCall& call) {
  SPIN_ASSIGN(const uint64_t backup, NumberArgument(call.arguments, "backup"));
  if (backup == 0) {
    return Fail(Code::kInvalid, "no backup has the number 0");
  }
  call.node.map_keeper.Change([backup](RoutingTable& map) { return Edit(map, backup); },
                              ReplyWhenDone(call.reply));
  return {};
}

Status EditMembers(const CommandCall& call, MapKeeper::Edit edit) {
  if (call.node.membership == nullptr) {
    return Fail(Code::kInvalid,
                "this node is standalone; to move its data to a cluster, restore a backup there");
  }
  call.node.map_keeper.Change(std::move(edit), ReplyWhenDone(call.reply));
  return {};
}

template <Status (*Edit)(RoutingTable&, std::string_view)>
Status NodeCommand(const CommandCall& call) {
  SPIN_ASSIGN(const std::string name, TextArgument(call.arguments, "name"));
  return EditMembers(call, [name](RoutingTable& map) { return Edit(map, name); });
}

Status RetargetCommand(const CommandCall& call) {
  const Error malformed{Code::kInvalid,
                        R"(the command needs "ranges": [{"range", "target": [NODE ID]}])"};
  const auto ranges = call.arguments.find("ranges");
  if (ranges == call.arguments.end() || !ranges->is_array()) {
    return Fail(malformed);
  }
  std::map<RangeId, std::vector<NodeId>> targets;
  for (const Json& range : *ranges) {
    SPIN_ASSIGN(const RangeId id, RangeArgument(range));
    const auto target = range.find("target");
    if (target == range.end() || !target->is_array() ||
        !std::all_of(target->begin(), target->end(), std::mem_fn(&Json::is_number_unsigned))) {
      return Fail(malformed);
    }
    for (const Json& node : *target) {
      targets[id].push_back(NodeId{node.get<uint32_t>()});
    }
  }
  return EditMembers(call, [targets](RoutingTable& map) -> Status {
    RoutingTable edited = map;
    for (const auto& [range, target] : targets) {
      SPIN_TRY(Retarget(edited, range, target));
    }
    map = std::move(edited);
    return {};
  });
}

// The tool has checked the members too, but one may have gone back while it waited for a "yes".
Status UpgradeCommand(const CommandCall& call) {
  const ClusterView& view = *call.node.view;
  if (!view.coordinator_up) {
    return Fail(Code::kUnavailable, "the node is not connected to ZooKeeper");
  }
  std::map<NodeId, FormatVersion> running = {{view.self, kNewestFormat}};
  for (const auto& [id, registration] : view.peers) {
    if (call.node.live.contains(id)) {
      running.emplace(id, registration.newest_format);
    }
  }
  call.node.map_keeper.Change([running](RoutingTable& map) { return UpgradeFormat(map, running); },
                              ReplyWhenDone(call.reply));
  return {};
}

using AdminCommand = std::pair<std::string_view, Status (*)(const CommandCall&)>;
constexpr auto kAdminCommands = std::to_array<AdminCommand>({
    {"status", StatusCommand},
    {"flush", MaintainCommand<&Store::Flush>},
    {"compact", MaintainCommand<&Store::Compact>},
    {"check", CheckCommand},
    {"digest", DigestCommand},
    {"recover", RecoverCommand},
    {"go-home", ReturnLeadershipCommand},
    {"split", SplitCommand},
    {"raise-versions", RaiseVersionsCommand},
    {"backup-lend", BackupSnapshotCommand},
    {"backup-read", BackupReadCommand},
    {"backup-return", BackupReleaseCommand},
    {"restore-begin", RestoreCommand<BeginRestore>},
    {"restore-end", RestoreCommand<EndRestore>},
    {"add-node", NodeCommand<AddNode>},
    {"remove-node", NodeCommand<RemoveNode>},
    {"retarget", RetargetCommand},
    {"upgrade", UpgradeCommand},
});

Status Dispatch(const AdminScope& node, std::string_view name, const std::string& text,
                const AdminReply& reply) {
  const auto* command = std::ranges::find(kAdminCommands, name, &AdminCommand::first);
  if (command == kAdminCommands.end()) {
    return Fail(Code::kInvalid,
                fmt::format("this node knows no command '{}'; it may be older than the tool",
                            Printable(name.substr(0, 64))));
  }
  const Json arguments = text.size() <= kMaxArgumentBytes
                             ? Json::parse(text, nullptr, /*allow_exceptions=*/false)
                             : Json();
  if (!arguments.is_object()) {
    return Fail(Code::kInvalid, "a command's arguments must be a JSON object of at most 1MiB");
  }
  return command->second({node, arguments, reply});
}

}  // namespace

void HandleAdmin(const AdminScope& node, const std::string& command, const std::string& arguments,
                 const AdminReply& reply) {
  if (const Status dispatched = Dispatch(node, command, arguments, reply); !dispatched) {
    reply(Fail(dispatched.error()));
  }
}

}  // namespace spinnaker
