#include "tools/admin/cluster/cluster_replies.h"

#include <nlohmann/json.hpp>

#include "engine/base/text.h"

namespace spinnaker {
namespace {

using ReplyJson = nlohmann::json;

template <typename T, typename Read>
Result<T> ReadReply(const std::string& text, Read read) {
  try {
    return read(ReplyJson::parse(text));
  } catch (const ReplyJson::exception& error) {
    return Fail(Code::kUnavailable, "cannot understand the node's answer (" +
                                        Printable(error.what()) +
                                        "); use the spin-admin of the node's version");
  }
}

JsonFields FieldsBut(const ReplyJson& object, std::string_view first, std::string_view second) {
  JsonFields fields;
  for (const auto& [name, value] : object.items()) {
    if (name != first && name != second) {
      fields.emplace_back(name, value.dump(-1, ' ', true));
    }
  }
  return fields;
}

// A name or a word, safe to show.
std::string WordAt(const ReplyJson& object, const char* key) {
  return object.at(key).is_null() ? "" : Printable(object.at(key).get<std::string>());
}

Lsn LsnAt(const ReplyJson& object, const char* key) {
  return {object.at(key).at("epoch").get<Epoch>(), object.at(key).at("sequence")};
}

ReplicaReport ReadReplicaReport(const ReplyJson& range) {
  std::vector<FollowerReport> followers;
  for (const ReplyJson& follower : range.at("followers")) {
    followers.push_back(
        {WordAt(follower, "node"), follower.at("lag_records"), follower.at("keeps_up")});
  }
  return {.role = WordAt(range, "role"),
          .serving = range.at("serving"),
          .promised = range.at("epoch").get<Epoch>(),
          .committed = LsnAt(range, "committed"),
          .last = LsnAt(range, "last"),
          .missed_split = range.at("missed_split"),
          .sound = range.at("sound"),
          .caught_up = range.at("caught_up"),
          .damaged = range.at("damaged"),
          .low_on_space = range.at("low_on_space"),
          .tables = range.at("tables"),
          .table_bytes = range.at("table_bytes"),
          .followers = std::move(followers),
          .fields = FieldsBut(range, "id", "node")};
}

NodeReport ReadNodeReport(ReplyJson node) {
  // A release that knows only version 1 reports none of these.
  node.emplace("format_version", FormatVersion::k1);
  node.emplace("newest_format_version", FormatVersion::k1);
  node.emplace("upgrading", false);
  NodeReport report{.name = WordAt(node, "name"),
                    .cluster = WordAt(node, "cluster"),
                    .durability = WordAt(node, "durability"),
                    .zookeeper = WordAt(node, "zookeeper"),
                    .joined = node.at("joined"),
                    .map_version = node.at("map_version"),
                    .format = node.at("format_version").get<FormatVersion>(),
                    .newest_format = node.at("newest_format_version").get<FormatVersion>(),
                    .upgrading = node.at("upgrading"),
                    .log_capacity_bytes = node.at("log").at("capacity_bytes"),
                    .log_pinned_bytes = node.at("log").at("pinned_bytes"),
                    .slow_log = node.at("slow_log"),
                    .slow_data = node.at("slow_data"),
                    .fields = FieldsBut(node, "name", "ranges")};
  for (const ReplyJson& link : node.at("links")) {
    report.links.push_back({WordAt(link, "node"), link.at("up"), WordAt(link, "transport")});
  }
  for (const ReplyJson& range : node.at("ranges")) {
    report.replicas[range.at("id").get<RangeId>()] = ReadReplicaReport(range);
  }
  return report;
}

}  // namespace

Result<NodeReport> ParseStatusReply(const std::string& text) {
  return ReadReply<NodeReport>(text, ReadNodeReport);
}

Result<Sequence> ParseCheckReply(const std::string& text) {
  return ReadReply<Sequence>(
      text, [](const ReplyJson& reply) { return reply.at("sequence").get<Sequence>(); });
}

Result<ReplicaDigest> ParseDigestReply(const std::string& text) {
  return ReadReply<ReplicaDigest>(text, [](const ReplyJson& reply) {
    return ReplicaDigest{WordAt(reply, "hash"), reply.at("cells")};
  });
}

}  // namespace spinnaker
