#include "tools/node/admin.h"

#include <fmt/core.h>

#include <array>
#include <memory>
#include <nlohmann/json.hpp>

#include "engine/base/text.h"

namespace spinnaker {
namespace {

using Json = nlohmann::json;

void AnswerJson(const Caller& caller, const Json& json) {
  caller.Answer({.text = json.dump(-1, ' ', false, Json::error_handler_t::replace)});
}

void AnswerError(const Caller& caller, const Error& error) {
  Outcome outcome = Outcome::kRefused;
  if (error.code == Code::kInvalid) {
    outcome = Outcome::kInvalid;
  } else if (error.code == Code::kUnavailable) {
    outcome = Outcome::kRetry;
  }
  caller.Answer({.outcome = outcome, .text = error.message});
}

Result<uint64_t> NumberArgument(const Json& arguments, const char* name) {
  const auto found = arguments.find(name);
  if (found == arguments.end() || !found->is_number_unsigned()) {
    return Fail(Code::kInvalid, fmt::format("the command needs a number named \"{}\"", name));
  }
  return found->get<uint64_t>();
}

Result<Range*> RangeArgument(const AdminView& node, const Json& arguments) {
  SPIN_ASSIGN(const uint64_t id, NumberArgument(arguments, "range"));
  Range* range = id <= UINT32_MAX ? node.shard.Find(static_cast<RangeId>(id)) : nullptr;
  if (range == nullptr) {
    return Fail(Code::kInvalid, fmt::format("this node holds no replica of range {}", id));
  }
  return range;
}

Json NameJson(const AdminView& node, NodeId id) {
  const NodeRoute* route = node.self.map.FindNode(id);
  return route != nullptr ? Json(route->name) : Json();
}

Json LsnJson(Lsn lsn) { return {{"epoch", Raw(lsn.epoch)}, {"sequence", lsn.sequence}}; }

Json RangeJson(const AdminView& node, Range& range) {
  constexpr std::array kRoles{"follower", "candidate", "leader"};
  const Replica& replica = range.replica();
  const Store& store = range.store();
  const Store::Usage usage = store.usage();
  return {{"id", Raw(range.route().id)},
          {"role", kRoles.at(replica.role().index())},
          {"leader", NameJson(node, replica.leader())},
          {"serving", replica.Serving()},
          {"epoch", Raw(replica.promised())},
          {"committed", LsnJson(replica.committed())},
          {"last", LsnJson(replica.last())},
          {"flushed", LsnJson(store.flushed())},
          {"sound", replica.durably_sound()},
          {"damaged", store.damaged()},
          {"low_on_space", store.low_on_space()},
          {"tables", usage.tables},
          {"table_bytes", usage.table_bytes},
          {"memtable_bytes", usage.memtable_bytes},
          {"flushed_bytes", usage.flushed_bytes},
          {"compacted_bytes", usage.compacted_bytes},
          {"shipments_installed", range.shipping().installed_count()}};
}

const char* ZooKeeperState(const Membership* membership) {
  constexpr std::array kStates{"unreachable", "empty", "foreign", "unreachable", "connected"};
  return membership == nullptr ? "none" : kStates.at(Raw(membership->state()));
}

Json StatusJson(const AdminView& node) {
  Json links = Json::array();
  if (node.peers != nullptr) {
    for (const Peers::LinkStatus& link : node.peers->Links()) {
      links.push_back({{"node", NameJson(node, link.node)},
                       {"up", link.up},
                       {"transport", link.up ? Json(link.transport) : Json()}});
    }
  }
  Json ranges = Json::array();
  for (const auto& [id, range] : node.shard.ranges()) {
    ranges.push_back(RangeJson(node, *range));
  }
  const Log::Usage log = node.shard.log().usage();
  return {{"name", NameJson(node, node.self.id)},
          {"cluster", ToString(node.self.map.cluster)},
          {"incarnation", node.self.incarnation},
          {"durability", node.options.replica.durability == Durability::kDisk ? "disk" : "memory"},
          {"zookeeper", ZooKeeperState(node.membership)},
          {"joined", node.joined},
          {"log",
           {{"capacity_bytes", log.capacity_bytes},
            {"pinned_bytes", log.pinned_bytes},
            {"forces", log.forces},
            {"written_bytes", log.written_bytes}}},
          {"links", links},
          {"ranges", ranges}};
}

// Runs a flush or a compaction on one range or on all, and answers when the last is done.
Status Maintain(const AdminView& node, const Json& arguments, void (Store::*work)(Store::Done),
                const Caller& caller) {
  Range* only = nullptr;
  if (arguments.contains("range")) {
    SPIN_ASSIGN(only, RangeArgument(node, arguments));
  }
  struct Tally {
    size_t unfinished = 1;
    Status status;
  };
  const auto finish = [tally = std::make_shared<Tally>(), caller](size_t more,
                                                                  const Status& status) {
    tally->status = tally->status ? status : tally->status;
    tally->unfinished += more;
    if (--tally->unfinished > 0) {
      return;
    }
    if (tally->status) {
      AnswerJson(caller, Json::object());
    } else {
      AnswerError(caller, tally->status.error());
    }
  };
  size_t started = 0;
  for (const auto& [id, range] : node.shard.ranges()) {
    if (only == nullptr || only == range.get()) {
      ++started;
      (range->store().*work)([finish](const Status& status) { finish(0, status); });
    }
  }
  finish(started, {});
  return {};
}

Result<Json> Check(const AdminView& node, const Json& arguments) {
  SPIN_ASSIGN(Range * range, RangeArgument(node, arguments));
  if (const std::optional<Sequence> sequence = range->ProposeCheck()) {
    return Json{{"sequence", *sequence}};
  }
  return Fail(Code::kUnavailable, "this node is not taking writes for the range");
}

Result<Json> Digest(const AdminView& node, const Json& arguments) {
  SPIN_ASSIGN(const Range* range, RangeArgument(node, arguments));
  SPIN_ASSIGN(const Sequence sequence, NumberArgument(arguments, "sequence"));
  SPIN_ASSIGN(const Store::Digest digest, range->DigestAt(sequence));
  return Json{{"hash", fmt::format("{:016x}", digest.hash)}, {"cells", digest.cells}};
}

Result<Json> RecoverRange(const AdminView& node, const Json& arguments) {
  SPIN_ASSIGN(Range * range, RangeArgument(node, arguments));
  if (range->replica().leader() != kNoNode) {
    return Fail(Code::kConflict, "the range has a leader, so it needs no recovery");
  }
  if (!node.joined || !range->TakeOverAlone()) {
    return Fail(Code::kUnavailable, "the replica cannot stand yet; it needs ZooKeeper");
  }
  return Json::object();
}

Status Dispatch(const AdminView& node, const AdminRequest& request, const Caller& caller) {
  const Json arguments = Json::parse(request.arguments, nullptr, /*allow_exceptions=*/false);
  if (!arguments.is_object()) {
    return Fail(Code::kInvalid, "a command's arguments must be a JSON object");
  }
  const auto answer = [&](const Json& json) { AnswerJson(caller, json); };
  if (request.command == "status") {
    answer(StatusJson(node));
    return {};
  }
  if (request.command == "flush") {
    return Maintain(node, arguments, &Store::Flush, caller);
  }
  if (request.command == "compact") {
    return Maintain(node, arguments, &Store::Compact, caller);
  }
  if (request.command == "check") {
    return Check(node, arguments).map(answer);
  }
  if (request.command == "digest") {
    return Digest(node, arguments).map(answer);
  }
  if (request.command == "recover") {
    return RecoverRange(node, arguments).map(answer);
  }
  return Fail(Code::kInvalid, fmt::format("this node knows no command '{}'; it may be older than "
                                          "the tool",
                                          Printable(request.command.substr(0, 64))));
}

}  // namespace

void HandleAdmin(const AdminView& node, const AdminRequest& request, const Caller& caller) {
  constexpr size_t kMaxArgumentBytes = 256 * kKiB;
  if (request.arguments.size() > kMaxArgumentBytes) {
    AnswerError(caller, {Code::kInvalid, "a command's arguments may take at most 256KiB"});
  } else if (const Status dispatched = Dispatch(node, request, caller); !dispatched) {
    AnswerError(caller, dispatched.error());
  }
}

}  // namespace spinnaker
