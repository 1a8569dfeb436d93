"""spin-bench runs, and checks what it reads. Nothing here depends on how fast."""

import pytest

from harness.processes import program, run

SHORT = ("--keys", 300, "--time", "300ms", "--warm-up", 0, "--in-flight", 32, "--timeout", "60s")


def bench(target, *arguments, **options):
    return run(*target.command("spin-bench", *arguments), **options)


def test_every_workload_runs_on_all_ranges_and_is_cleaned_up(cluster):
    cluster.put("mine", "kept")
    for workload, main, flags in [
            ("write", "write", ["--rate", 500]), ("read", "read", ["--timeline"]),
            ("cput", "conditional_put", []), ("mix", "write", ["--read-share", 0]),
            ("ycsb-a", "read", ["--timeline"]), ("ycsb-b", "read", ["--distribution", "uniform"]),
            ("ycsb-c", "read", ["--no-load"]), ("ycsb-d", "read", []), ("ycsb-e", "scan", []),
            ("ycsb-f", "read_modify_write", [])]:
        report = bench(cluster, "run", workload, *SHORT, *flags, "--json").json()
        assert (report["failures"], report["ranges_used"]) == (0, 3)
        assert report["operations"][main]["count"] > 0
        assert 0 < report["p50_us"] <= report["p99_us"] <= report["max_us"]
    bench(cluster, "clean", "--timeout", "60s")
    assert cluster.contents() == {"mine": "kept"}


def test_wrong_value_fails_the_run(standalone_node):
    bench(standalone_node, "run", "read", *SHORT, "--keys", 1)
    key = standalone_node.cli("scan", "--json").json()["key"]
    standalone_node.put(key, "tampered with", column="bench")
    done = bench(standalone_node, "run", "read", *SHORT, "--keys", 1, "--no-load", status=1)
    assert "never written" in done.err


@pytest.mark.alone
def test_failover_is_timed_and_nothing_is_left(sandbox):
    report = run(program("spin-bench"), "failover", "--rounds", 1, "--dir", sandbox.directory,
                 "--serve-flag=--log-size=16MiB", "--serve-flag=--join-timeout=60s",
                 "--json").json()
    assert report["signal"] == "SIGKILL" and report["rounds_ms"] == [report["median_ms"]]
    assert not list(sandbox.directory.iterdir())
