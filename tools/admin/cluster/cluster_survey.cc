#include "tools/admin/cluster/cluster_survey.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "engine/base/text.h"

namespace spinnaker {
namespace {

using StatusByAddress = std::map<std::string, Result<NodeReport>>;

StatusByAddress AskForStatus(ClusterLink& link, const RoutingTable& routes) {
  std::set<std::string> addresses(link.options().nodes.begin(), link.options().nodes.end());
  for (const NodeRoute& node : routes.nodes) {
    addresses.insert(node.address);
  }
  addresses.erase("");
  std::vector<AdminCall> calls;
  calls.reserve(addresses.size());
  for (const std::string& address : addresses) {
    calls.push_back({address, "status"});
  }
  const std::vector<AdminAnswer> answers = link.AskAll(calls, link.options().timeout);
  StatusByAddress reports;
  for (size_t i = 0; i < calls.size(); ++i) {
    reports.emplace(calls[i].address, answers[i].text.and_then(ParseStatusReply));
  }
  return reports;
}

// Without ZooKeeper the routes may lack an address or have an old one, so a node is known by the
// name that it gives.
SurveyedNode FindSurveyed(const NodeRoute& node, const RoutingTable& routes,
                          const StatusByAddress& reports) {
  const auto is_it = [&](const Result<NodeReport>& report) {
    return report && report->cluster == ToString(routes.cluster) &&
           (report->name == node.name || routes.nodes.size() == 1);
  };
  const std::string name = Printable(node.name);
  const auto listed = reports.find(node.address);
  if (listed != reports.end() && is_it(listed->second)) {
    return {name, node.address, listed->second};
  }
  for (const auto& [address, report] : reports) {
    if (is_it(report)) {
      return {name, address, report};
    }
  }
  if (listed == reports.end()) {
    return {name, "",
            Fail(Code::kUnavailable, "its address is not known; start it, or add it to --nodes")};
  }
  return {name, node.address,
          listed->second.and_then([](const NodeReport& other) -> Result<NodeReport> {
            return Fail(Code::kUnavailable, fmt::format("node {} of cluster {} has its address",
                                                        other.name, other.cluster));
          })};
}

}  // namespace

Result<Survey> Survey::Take(ClusterLink& link) {
  SPIN_ASSIGN(RoutingTable routes, link.Routes());
  StatusByAddress reports = AskForStatus(link, routes);
  // The node that gave the routes may have been away while the cluster map changed.
  const auto map_version = [&](const auto& entry) {
    return entry.second && entry.second->cluster == ToString(routes.cluster)
               ? entry.second->map_version
               : 0;
  };
  const auto newest = std::ranges::max_element(reports, {}, map_version);
  if (map_version(*newest) > routes.version) {
    LinkOptions options = link.options();
    options.nodes = {newest->first};
    SPIN_ASSIGN(const auto informed, ClusterLink::Open(options));
    routes = informed->Routes().value_or(routes);
    reports = AskForStatus(link, routes);
  }
  std::map<NodeId, SurveyedNode> nodes;
  for (const NodeRoute& node : routes.nodes) {
    const SurveyedNode& found =
        nodes.emplace(node.id, FindSurveyed(node, routes, reports)).first->second;
    if (found.report) {  // The version never goes back, so the highest is the cluster's.
      routes.format = std::max(routes.format, found.report->format);
    }
  }
  return Survey(std::move(routes), std::move(nodes));
}

Result<std::vector<RangeRoute>> Survey::Select(uint32_t id) const {
  if (id == 0) {
    return routes_.ranges;
  }
  const auto found = std::ranges::find(routes_.ranges, RangeId{id}, &RangeRoute::id);
  if (found == routes_.ranges.end()) {
    return Fail(Code::kNotFound,
                fmt::format("there is no range {}; 'spin-admin cluster status' lists them", id));
  }
  return std::vector{*found};
}

std::map<NodeId, FormatVersion> Survey::NewestFormats() const {
  std::map<NodeId, FormatVersion> formats;
  for (const auto& [id, node] : nodes_) {
    if (node.report) {
      formats[id] = node.report->newest_format;
    }
  }
  return formats;
}

std::vector<SurveyedReplica> Survey::Cohort(const RangeRoute& range) const {
  std::vector<SurveyedReplica> cohort;
  for (const NodeId id : range.cohort) {
    const SurveyedNode& node = nodes_.at(id);
    const bool reported = node.report && node.report->replicas.contains(range.id);
    cohort.push_back({&node, reported ? &node.report->replicas.at(range.id) : nullptr});
  }
  return cohort;
}

size_t Survey::Answering(const RangeRoute& range) const {
  return std::ranges::count_if(Cohort(range),
                               [](const auto& replica) { return replica.report != nullptr; });
}

const SurveyedNode* Survey::Leader(const RangeRoute& range) const {
  const std::vector<SurveyedReplica> cohort = Cohort(range);
  for (const auto& [node, report] : cohort) {
    if (report != nullptr && report->role == "leader" && report->serving) {
      const size_t past =
          std::ranges::count_if(cohort, [epoch = report->promised](const auto& other) {
            return other.report != nullptr && other.report->promised > epoch;
          });
      if (past < MajorityOf(range)) {
        return node;
      }
    }
  }
  return nullptr;
}

Epoch Survey::HighestEpoch(const RangeRoute& range) const {
  Epoch highest{};
  for (const SurveyedReplica& replica : Cohort(range)) {
    highest = replica.report != nullptr ? std::max(highest, replica.report->promised) : highest;
  }
  return highest;
}

Epoch Survey::CurrentEpoch(const RangeRoute& range) const {
  const SurveyedNode* leader = Leader(range);
  return leader != nullptr ? leader->report->replicas.at(range.id).promised : HighestEpoch(range);
}

const FollowerReport* Survey::AsFollower(const RangeRoute& range, const SurveyedNode& node) const {
  const SurveyedNode* leader = Leader(range);
  if (leader == nullptr) {
    return nullptr;
  }
  const std::vector<FollowerReport>& followers = leader->report->replicas.at(range.id).followers;
  const auto found = std::ranges::find(followers, node.name, &FollowerReport::node);
  return found == followers.end() ? nullptr : &*found;
}

std::string RangeArguments(RangeId range) { return fmt::format(R"({{"range":{}}})", Raw(range)); }

}  // namespace spinnaker
