"""Draws the paper's figures from the data that experiments.py gave. It measures nothing."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .chart import Axis, Line, Panel, draw

# For each experiment, its "setup" and its "series".
Data = Mapping[str, Any]

PAPERS_RECOVERY = ((1, 0.4), (5, 1.5), (10, 2.6), (15, 4.0))  # Table 1, in seconds.


def line(label: str, points: Sequence[Mapping[str, float]], x: str, y: str) -> Line:
    unit = 1000 if y == "mean_us" else 1  # Latencies are drawn in milliseconds.
    return Line(label, [(point[x], point[y] / unit) for point in points])


def machine_note(experiment: Data) -> str:
    setup = experiment["setup"]
    flags = "".join(f" {flag}" for flag in setup["serve_flag"])
    return (f"4 KiB values. Nodes and load share {setup['cores']} cores and one disk."
            + (f" With{flags}." if flags else ""))


def against_load(title: str, unit: str, experiment: Data,
                 series: Mapping[str, Sequence[Mapping[str, float]]]) -> str:
    lines = [line(label, points, "ops_per_s", "mean_us") for label, points in series.items()]
    loads = [point["in_flight"] for points in series.values() for point in points]
    panel = Panel(Axis(f"{unit} a second"), Axis("mean latency (ms)", log=True), lines)
    return draw(title, [panel], [f"Three nodes, from {min(loads)} to {max(loads)} in flight.",
                                 machine_note(experiment)])


def reads(data: Data) -> str:
    return against_load("Reads (Figure 8)", "reads", data["reads"], data["reads"]["series"])


def writes(data: Data) -> str:
    return against_load("Writes (Figure 9)", "writes", data["writes"],
                        {"put": data["writes"]["series"]["disk"]})


def conditional_put(data: Data) -> str:
    experiment = data["conditional-put"]
    return against_load("Conditional put (Figure 14)", "writes", experiment, experiment["series"])


def memory_logs(data: Data) -> str:
    series = {f"{durability} logs": points for name in ("writes", "memory-logs") if name in data
              for durability, points in data[name]["series"].items()}
    return against_load("Memory logs (Figure 16)", "writes", data["memory-logs"], series)


def mix(data: Data) -> str:
    lines = [line(f"with {kind} reads", points, "write_percent", "mean_us")
             for kind, points in data["mix"]["series"].items()]
    return draw("Reads and writes mixed (Figure 12)",
                [Panel(Axis("writes (%)"), Axis("mean latency (ms)"), lines)],
                ["Three nodes, 2 in flight.", machine_note(data["mix"])])


def recovery(data: Data) -> str:
    lines = [line("measured", data["recovery"]["series"]["measured"], "commit_period_s",
                  "recovery_s"),
             Line("as the paper reports, on its hardware", PAPERS_RECOVERY)]
    return draw("Recovery from a leader's crash (Table 1)",
                [Panel(Axis("commit period (s)"), Axis("time without writes (s)"), lines)],
                ["The measured time includes detecting the crash; the paper's does not.",
                 machine_note(data["recovery"])])


def scaling(data: Data) -> str:
    real, simulated = (data["scaling"]["series"][kind] for kind in ("real", "simulated"))
    nodes = Axis("nodes", log=True, ticks=sorted({point["nodes"] for point in real + simulated}))

    def panel(label: str, field: str, simulated_field: str = "") -> Panel:
        return Panel(nodes, Axis(label), [
            line("real", real, "nodes", field),
            line("simulated", simulated, "nodes", simulated_field or field)])

    return draw("Scaling (Figure 11)", [
        panel("messages between nodes, per write", "messages_per_write"),
        panel("log forces per write", "forces_per_write"),
        panel("CPU per write (µs)", "cpu_us_per_write", "host_cpu_us_per_write"),
        panel("mean latency (ms)", "mean_us"),
        panel("ZooKeeper requests a second", "zookeeper_requests_per_s"),
        panel("ZooKeeper requests to start up", "zookeeper_requests_at_start"),
    ], [f"{data['scaling']['setup']['node_rate']} writes a second for each node. "
        + machine_note(data["scaling"]),
        "Simulated CPU is the host's, for the whole simulation; simulated latency follows from "
        "the delays that are modelled.",
        "Real ZooKeeper's requests include its sessions' pings, which are not simulated."])


FIGURES: dict[str, Callable[[Data], str]] = {
    "reads": reads, "writes": writes, "memory-logs": memory_logs, "mix": mix,
    "conditional-put": conditional_put, "recovery": recovery, "scaling": scaling}


def draw_all(data: Data) -> dict[str, str]:
    """The name and the text of a file, for each experiment that `data` has."""
    return {f"{name}.svg": figure(data) for name, figure in FIGURES.items() if name in data}
