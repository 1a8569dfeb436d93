#include "tools/bench/load_report.h"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/text.h"
#include "tools/common/json_writer.h"
#include "tools/common/text_table.h"

namespace spinnaker {
namespace {

constexpr std::array<std::pair<std::string_view, double>, 5> kReportedPercentiles = {
    {{"p50", 0.5}, {"p90", 0.9}, {"p99", 0.99}, {"p99.9", 0.999}, {"p99.99", 0.9999}}};

double InSeconds(Duration time) { return std::chrono::duration<double>(time).count(); }
double InMicroseconds(Duration time) { return static_cast<double>(time.count()) / 1000; }

double RateOf(const LoadResult& result) {
  return static_cast<double>(result.finished) / InSeconds(result.time);
}

Duration PerOperation(Duration cpu, const LoadResult& result) {
  return cpu / std::max<int64_t>(static_cast<int64_t>(result.finished), 1);
}

void WriteLatencies(JsonWriter& json, const LatencyHistogram& latencies) {
  json.Field("count", latencies.count()).Field("mean_us", InMicroseconds(latencies.mean()));
  for (const auto& [name, share] : kReportedPercentiles) {
    std::string field = std::string(name) + "_us";
    std::erase(field, '.');
    json.Field(field, InMicroseconds(latencies.Percentile(share)));
  }
  json.Field("max_us", InMicroseconds(latencies.max()));
}

std::string LatencyTable(const LoadResult& result) {
  std::vector<std::string> headings = {"operation", ">count", ">mean"};
  for (const auto& [name, share] : kReportedPercentiles) {
    headings.push_back(fmt::format(">{}", name));
  }
  headings.emplace_back(">max");
  TextTable table(headings);
  for (size_t op = 0; op < kBenchOpNames.size(); ++op) {
    const LatencyHistogram& latencies = result.latencies[op];
    std::vector<std::string> row = {std::string(kBenchOpNames[op]),
                                    std::to_string(latencies.count()),
                                    FormatDuration(latencies.mean())};
    for (const auto& [name, share] : kReportedPercentiles) {
      row.push_back(FormatDuration(latencies.Percentile(share)));
    }
    row.push_back(FormatDuration(latencies.max()));
    if (latencies.count() > 0) {
      table.Add(std::move(row));
    }
  }
  return table.Render();
}

}  // namespace

std::string LoadReport::Text() const {
  const auto cpu = [this](Duration used) {
    return fmt::format("{:.2f} cores, {} per operation", InSeconds(used) / InSeconds(result->time),
                       FormatDuration(PerOperation(used, *result)));
  };
  TextTable summary;
  summary.Add({"workload", fmt::format("{}{}, {}-byte values, {} keys on {} of {} ranges", workload,
                                       options->timeline ? " (timeline)" : "", options->value_bytes,
                                       options->keys, ranges_used, ranges)});
  summary.Add({"load", options->rate > 0
                           ? fmt::format("open loop, {} a second", options->rate)
                           : fmt::format("closed loop, {} in flight", options->in_flight)});
  summary.Add({"throughput", fmt::format("{:.0f} operations a second, over {}", RateOf(*result),
                                         FormatDuration(result->time))});
  summary.Add({"setbacks", fmt::format("{} failures, {} conflicts, {} retries", result->failures,
                                       result->conflicts, retries)});
  summary.Add({"own CPU", cpu(own_cpu)});
  if (nodes_cpu) {
    summary.Add({"nodes' CPU", cpu(*nodes_cpu)});
  }
  return summary.Render() + '\n' + LatencyTable(*result);
}

std::string LoadReport::Json() const {
  JsonWriter json;
  json.Object().Field("workload", workload).Field("timeline", options->timeline);
  json.Field("keys", options->keys).Field("value_bytes", options->value_bytes);
  options->rate > 0 ? json.Field("rate", options->rate)
                    : json.Field("in_flight", options->in_flight);
  json.Field("ranges", ranges).Field("ranges_used", ranges_used);
  json.Field("seconds", InSeconds(result->time)).Field("ops_per_s", RateOf(*result));
  json.Field("failures", result->failures).Field("conflicts", result->conflicts);
  json.Field("retries", retries).Field("unsent", result->unsent);
  json.Field("own_cpu_s", InSeconds(own_cpu));
  if (nodes_cpu) {
    json.Field("nodes_cpu_s", InSeconds(*nodes_cpu));
  }
  LatencyHistogram all;
  json.Key("operations").Object();
  for (size_t op = 0; op < kBenchOpNames.size(); ++op) {
    if (result->latencies[op].count() > 0) {
      WriteLatencies(json.Key(kBenchOpNames[op]).Object(), result->latencies[op]);
      json.End();
      all.Merge(result->latencies[op]);
    }
  }
  WriteLatencies(json.End(), all);
  return json.End().Line();
}

}  // namespace spinnaker
