#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "engine/base/format_version.h"
#include "engine/base/ids.h"
#include "engine/base/result.h"

// What nodes answer to an operator's commands, read out of their JSON.
namespace spinnaker {

// Names with values that are still JSON, so that --json passes on all that a node says.
using JsonFields = std::vector<std::pair<std::string, std::string>>;

struct FollowerReport {
  std::string node;
  uint64_t lag_records = 0;
  bool keeps_up = false;
};

struct ReplicaReport {
  std::string role;
  bool serving = false;
  Epoch promised{};
  Lsn committed;
  Lsn last;
  bool missed_split = false;
  bool sound = false;
  bool caught_up = false;
  bool damaged = false;
  bool low_on_space = false;
  uint64_t tables = 0;
  uint64_t table_bytes = 0;
  std::vector<FollowerReport> followers;
  JsonFields fields;
};

struct LinkReport {
  std::string node;
  bool up = false;
  std::string transport;
};

struct NodeReport {
  std::string name;
  std::string cluster;
  std::string durability;
  std::string zookeeper;
  bool joined = false;
  uint64_t map_version = 0;
  FormatVersion format = FormatVersion::k1;
  FormatVersion newest_format = FormatVersion::k1;
  bool upgrading = false;
  uint64_t log_capacity_bytes = 0;
  uint64_t log_pinned_bytes = 0;
  bool slow_log = false;
  bool slow_data = false;
  std::vector<LinkReport> links;
  std::map<RangeId, ReplicaReport> replicas;
  JsonFields fields;
};

struct ReplicaDigest {
  std::string hash;
  uint64_t cells = 0;

  friend bool operator==(const ReplicaDigest&, const ReplicaDigest&) = default;
};

Result<NodeReport> ParseStatusReply(const std::string& text);
Result<Sequence> ParseCheckReply(const std::string& text);
Result<ReplicaDigest> ParseDigestReply(const std::string& text);

}  // namespace spinnaker
