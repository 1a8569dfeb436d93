// `spin-admin transport serve|bench`: what the peer transport can do between two machines.
#include <fmt/core.h>

#include <algorithm>
#include <chrono>

#include "engine/base/text.h"
#include "engine/io/uring_network.h"
#include "net/transport/transport_choice.h"
#include "tools/admin/commands.h"
#include "tools/admin/transport/transport_probe.h"
#include "tools/common/json_writer.h"
#include "tools/common/output.h"
#include "tools/common/text_table.h"

namespace spinnaker {
namespace {

struct TransportBenchOptions {
  TransportKind kind = TransportKind::kTcp;
  VerbsOptions verbs{.expected_channels = 1};
  std::string address;
  std::vector<std::string> sizes{"64", "4KiB", "64KiB"};
  Duration time = std::chrono::seconds(2);
  Duration patience = std::chrono::seconds(10);
  size_t in_flight = 128;
  bool json = false;
};

struct TransportStack {
  static Result<TransportStack> Open(const TransportBenchOptions& options) {
    TransportStack stack;
    SPIN_ASSIGN(stack.loop, UringLoop::Create({.one_thread = true}));
    stack.network = MakeUringNetwork(*stack.loop);
    SPIN_ASSIGN(stack.transport,
                MakeTransport(options.kind, *stack.loop, *stack.network, options.verbs));
    return stack;
  }

  std::unique_ptr<UringLoop> loop;
  std::unique_ptr<Network> network;
  std::unique_ptr<Transport> transport;
};

// One frame size. The costs are the sender's, for each frame of the one-way run.
struct TransportStats {
  size_t frame_bytes = 0;
  ProbeLatency latency;
  double frames_per_second = 0;
  struct Costs {
    double work_requests;
    double doorbells;
    double copies;
  };
  std::optional<Costs> verbs;

  [[nodiscard]] double mib_per_second() const {
    return frames_per_second * static_cast<double>(frame_bytes) / kMiB;
  }
};

Status ServeTransportBench(const TransportBenchOptions& options) {
  SPIN_ASSIGN(const auto stack, TransportStack::Open(options));
  ProbeResponder responder;
  const auto listener = stack.transport->Listen(
      options.address, [&responder](auto channel) { responder.Adopt(std::move(channel)); });
  if (!listener) {
    return Fail(Code::kInvalid, listener.error().message);
  }
  Tell(fmt::format("answering benchmarks at {}; Ctrl-C ends it", (*listener)->address()));
  stack.loop->Run();
  return {};
}

Result<std::vector<size_t>> ParseFrameSizes(const std::vector<std::string>& texts) {
  std::vector<size_t> sizes;
  for (const std::string& text : texts) {
    const auto size = ParseSize(text);
    if (!size || *size == 0 || *size > kMaxFrameBytes) {
      return Fail(Code::kInvalid, fmt::format("--sizes: '{}' is not a size from 1 to {}",
                                              Printable(text), FormatSize(kMaxFrameBytes)));
    }
    sizes.push_back(*size);
  }
  return sizes;
}

Result<TransportStats> MeasureFrameSize(TransportProbe& probe, const Transport& transport,
                                        size_t frame_bytes, const TransportBenchOptions& options) {
  TransportStats stats{frame_bytes};
  SPIN_ASSIGN(stats.latency, probe.PingPong(frame_bytes, options.time));
  const auto* verbs = dynamic_cast<const VerbsTransport*>(&transport);
  const VerbsCounters before = verbs != nullptr ? verbs->counters() : VerbsCounters();
  SPIN_ASSIGN(const ProbeBandwidth flood,
              probe.Flood(frame_bytes, options.in_flight, options.time));
  stats.frames_per_second =
      static_cast<double>(flood.frames) / std::chrono::duration<double>(flood.elapsed).count();
  if (verbs != nullptr) {
    using Counter = uint64_t VerbsCounters::*;
    const auto ratio = [&](Counter part, Counter whole) {
      return static_cast<double>(verbs->counters().*part - before.*part) /
             static_cast<double>(verbs->counters().*whole - before.*whole);
    };
    stats.verbs = {ratio(&VerbsCounters::send_requests, &VerbsCounters::frames_sent),
                   ratio(&VerbsCounters::send_doorbells, &VerbsCounters::frames_sent),
                   ratio(&VerbsCounters::send_copied_bytes, &VerbsCounters::bytes_sent)};
  }
  return stats;
}

double InMicroseconds(Duration duration) {
  return std::chrono::duration<double, std::micro>(duration).count();
}

std::string TransportStatsAsJson(std::string_view kind, const std::vector<TransportStats>& all) {
  JsonWriter json;
  json.Object().Field("transport", kind).Key("sizes").Array();
  for (const TransportStats& stats : all) {
    json.Object()
        .Field("frame_bytes", stats.frame_bytes)
        .Field("round_trips", stats.latency.round_trips)
        .Field("latency_p50_us", InMicroseconds(stats.latency.median))
        .Field("latency_p99_us", InMicroseconds(stats.latency.p99))
        .Field("frames_per_second", stats.frames_per_second)
        .Field("mib_per_second", stats.mib_per_second());
    if (stats.verbs) {
      json.Field("work_requests_per_frame", stats.verbs->work_requests)
          .Field("doorbells_per_frame", stats.verbs->doorbells)
          .Field("copies_per_byte", stats.verbs->copies);
    }
    json.End();
  }
  return json.End().End().Line();
}

std::string TransportStatsAsTable(const std::vector<TransportStats>& all) {
  std::vector<std::string> headings{">frame", ">one way p50", ">p99", ">frames/s", ">MiB/s"};
  if (!all.empty() && all.front().verbs) {
    headings.insert(headings.end(), {">requests/frame", ">doorbells/frame", ">copies"});
  }
  TextTable table(headings);
  for (const TransportStats& stats : all) {
    std::vector<std::string> row{
        FormatSize(stats.frame_bytes), FormatDuration(stats.latency.median),
        FormatDuration(stats.latency.p99), fmt::format("{:.0f}", stats.frames_per_second),
        fmt::format("{:.1f}", stats.mib_per_second())};
    if (const auto& costs = stats.verbs) {
      for (const double cost : {costs->work_requests, costs->doorbells, costs->copies}) {
        row.push_back(fmt::format("{:.3f}", cost));
      }
    }
    table.Add(std::move(row));
  }
  return table.Render();
}

Status RunTransportBench(const TransportBenchOptions& options) {
  SPIN_ASSIGN(const std::vector<size_t> sizes, ParseFrameSizes(options.sizes));
  SPIN_ASSIGN(const auto stack, TransportStack::Open(options));
  TransportProbe probe(*stack.loop, stack.transport->Connect(options.address), options.patience);
  SPIN_TRY(probe.Greet());
  std::vector<TransportStats> all;
  for (const size_t size : sizes) {
    Tell(fmt::format("measuring frames of {} over {}", FormatSize(size), probe.kind()));
    SPIN_ASSIGN(all.emplace_back(), MeasureFrameSize(probe, *stack.transport, size, options));
  }
  Print(options.json ? TransportStatsAsJson(probe.kind(), all) : TransportStatsAsTable(all));
  return {};
}

}  // namespace

void AddTransportCommands(Command& program) {
  Command& group =
      program.Subcommand("transport", "Measure the peer transport between two machines");
  auto& options = group.Keep<TransportBenchOptions>();
  group.Choice("--transport", options.kind,
               {{"tcp", TransportKind::kTcp}, {"rdma", TransportKind::kRdma}},
               "The same at both ends");
  group.Time("--rdma-busy-poll", options.verbs.busy_poll,
             "Poll this long after a completion before sleeping");
  group.Time("--rdma-timeout", options.verbs.timeout, "For connecting, and for a packet's retries",
             std::chrono::milliseconds(10));

  Command& serve = group.Subcommand("serve", "Answer benchmarks until interrupted");
  serve.Text("ADDRESS", options.address, "HOST:PORT to listen on").Required();
  serve.Example("spin-admin transport serve 10.0.0.1:7410 --transport rdma");
  serve.Action([&options] { return ServeTransportBench(options); });

  Command& bench =
      group.Subcommand("bench", "Measure latency and bandwidth to a `transport serve`");
  bench.Text("ADDRESS", options.address, "HOST:PORT of the other end").Required();
  bench.List("--sizes", options.sizes, "Frame sizes");
  bench.Time("--time", options.time, "For each size, once for latency and once for bandwidth");
  bench.Time("--timeout", options.patience, "How long to wait for the other end",
             std::chrono::milliseconds(1));
  bench.Number("--in-flight", options.in_flight, "Unconfirmed frames in the bandwidth run", 1,
               65536);
  bench.Switch("--json", options.json, "Print JSON");
  bench.Example("spin-admin transport bench 10.0.0.1:7410 --transport rdma --sizes 64,4KiB");
  bench.Action([&options] { return RunTransportBench(options); });
}

}  // namespace spinnaker
