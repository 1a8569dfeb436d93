// The two commands that write to ZooKeeper: `cluster init` and `cluster restore-metadata`.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include "coord/bootstrap.h"
#include "coord/placement.h"
#include "engine/base/text.h"
#include "tools/admin/cluster/cluster_commands.h"
#include "tools/admin/cluster/cluster_survey.h"
#include "tools/common/blocking_zookeeper.h"
#include "tools/common/fresh_id.h"
#include "tools/common/json_writer.h"
#include "tools/common/output.h"
#include "tools/common/text_table.h"

namespace spinnaker {
namespace {

struct ZooKeeperFlags {
  void Declare(Command& command) {
    command
        .Text("--zookeeper", address, "The cluster's ZooKeeper; the root is /spinnaker by default")
        .Placeholder("HOST:PORT[,...][/ROOT]")
        .Required();
    DeclareZooKeeperAuth(command, auth_file).Environment("SPIN_ZOOKEEPER_AUTH_FILE");
  }

  [[nodiscard]] Result<std::unique_ptr<BlockingZooKeeper>> Open(Duration patience) const {
    SPIN_ASSIGN(const std::string credentials, ReadZooKeeperAuth(auth_file));
    return BlockingZooKeeper::Open(address, patience, credentials);
  }

  std::string address;
  std::string auth_file;
};

struct InitOptions {
  ZooKeeperFlags zookeeper;
  ClusterShape shape;
  Duration timeout = std::chrono::seconds(10);
  bool json = false;
};

struct RestoreOptions {
  ZooKeeperFlags zookeeper;
  LinkOptions link;
};

Status ReportWrittenMap(const Result<RoutingTable>& map, std::string_view verb, bool as_json) {
  if (!map) {
    const bool cut_short = map.error().code == Code::kUnavailable;
    return cut_short ? Fail(Code::kUnknown,
                            map.error().message + "; it is safe to run this command again")
                     : Fail(map.error());
  }
  JsonWriter json;
  json.Object().Field("cluster", ToString(map->cluster)).Key("ranges").Array();
  TextTable table({">RANGE", "FROM", "COHORT"});
  for (const RangeRoute& range : map->ranges) {
    std::vector<std::string> cohort;
    json.Object().Field("id", range.id).Key("cohort").Array();
    for (const NodeId node : range.cohort) {
      json.Value(cohort.emplace_back(map->FindNode(node)->name));
    }
    json.End().End();
    table.Add({std::to_string(Raw(range.id)),
               range.span.from.empty() ? "(start)" : DescribeRow(range.span.from),
               fmt::format("{}", fmt::join(cohort, " "))});
  }
  Print(as_json ? json.End().End().Line()
                : fmt::format("{} cluster {}\n{}", verb, ToString(map->cluster), table.Render()));
  return {};
}

Status InitCluster(const InitOptions& options) {
  SPIN_ASSIGN(const RoutingTable map, PlaceRanges(options.shape, FreshId()));
  SPIN_ASSIGN(const auto zookeeper, options.zookeeper.Open(options.timeout));
  return ReportWrittenMap(zookeeper->CreateCluster(map), "created", options.json);
}

// Any majority knows of every epoch that has committed. The gap above it covers those only claimed.
Result<std::map<RangeId, Epoch>> ReportedEpochs(const Survey& survey) {
  std::map<RangeId, Epoch> epochs;
  for (const RangeRoute& range : survey.routes().ranges) {
    if (survey.Answering(range) < MajorityOf(range)) {
      std::vector<std::string> silent;
      for (const SurveyedReplica& replica : survey.Cohort(range)) {
        if (replica.report == nullptr) {
          silent.push_back(replica.node->name);
        }
      }
      return Fail(Code::kUnavailable,
                  fmt::format("a majority of each cohort must answer, but range {} has no answer "
                              "from {}; start them, and list their addresses in --nodes",
                              Raw(range.id), fmt::join(silent, ", ")));
    }
    epochs[range.id] = survey.HighestEpoch(range);
  }
  return epochs;
}

// Two live sets of znodes for one cluster could give one epoch two leaders.
Status CheckMetadataIsLost(const Survey& survey, BlockingZooKeeper& zookeeper) {
  const Result<RoutingTable> present = zookeeper.ReadMap();
  if (present && present->cluster == survey.routes().cluster) {
    return Fail(
        Code::kExists,
        fmt::format("ZooKeeper at {} has this cluster's metadata; there is nothing to restore",
                    zookeeper.coordinator().address()));
  }
  for (const auto& [id, node] : survey.nodes()) {
    if (node.report && node.report->zookeeper == "none") {
      return Fail(Code::kInvalid, "this node is standalone, and keeps nothing in ZooKeeper");
    }
    if (node.report && node.report->zookeeper == "connected") {
      return Fail(
          Code::kInvalid,
          fmt::format(
              "{} still finds the cluster's metadata in its own ZooKeeper; check --zookeeper",
              node.name));
    }
  }
  return {};
}

Status RestoreCluster(const RestoreOptions& options) {
  SPIN_ASSIGN(const auto link, ClusterLink::Open(options.link));
  SPIN_ASSIGN(const auto zookeeper, options.zookeeper.Open(options.link.timeout));
  SPIN_ASSIGN(const Survey survey, Survey::Take(*link));
  SPIN_TRY(CheckMetadataIsLost(survey, *zookeeper));
  SPIN_ASSIGN(const auto epochs, ReportedEpochs(survey));
  const auto restore = [&](auto answer) {
    RestoreMetadata(zookeeper->coordinator(), survey.routes(), epochs, answer);
  };
  return ReportWrittenMap(zookeeper->Await<RoutingTable>(restore), "restored", options.link.json);
}

}  // namespace

void AddClusterInit(Command& cluster) {
  Command& init =
      cluster.Subcommand("init", "Write a new cluster into ZooKeeper, before its nodes start");
  auto& options = init.Keep<InitOptions>();
  options.zookeeper.Declare(init);
  init.List("--members", options.shape.members, "The nodes' names")
      .Placeholder("NAME[,NAME...]")
      .Required();
  init.List("--split-keys", options.shape.split_keys,
            "The keys at which ranges start (default: one range for each member)")
      .Placeholder("K[,K...]");
  init.Text("--table", options.shape.table, "The table that the split keys are in")
      .Placeholder("NAME");
  init.Number("--replicas", options.shape.replicas, "Copies of each range: 1, 3 or 5");
  init.Time("--timeout", options.timeout, "How long to wait for ZooKeeper");
  init.Switch("--json", options.json, "Print JSON");
  init.Example("spin-admin cluster init --zookeeper zk1:2181 --members n1,n2,n3");
  init.Example(
      "spin-admin cluster init --zookeeper zk1:2181/test --members n1,n2,n3 --split-keys h,p");
  init.Action([&options] { return InitCluster(options); });
}

void AddClusterRestoreMetadata(Command& cluster) {
  Command& restore =
      cluster.Subcommand("restore-metadata", "Rebuild an emptied ZooKeeper from the running nodes");
  auto& options = restore.Keep<RestoreOptions>();
  options.zookeeper.Declare(restore);
  options.link.Declare(restore);
  restore.Example(
      "spin-admin cluster restore-metadata --zookeeper zk1:2181 --nodes h1:7400,h2:7400,h3:7400");
  restore.Action([&options] { return RestoreCluster(options); });
}

}  // namespace spinnaker
