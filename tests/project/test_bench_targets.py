"""tools/bench/versus evaluates each target the right way round."""

from argparse import Namespace

import pytest

from tools.bench.benchlib import memory
from tools.bench.benchlib.contest import Contest
from tools.bench.benchlib.targets import TARGETS


def evaluate(title, results):
    target, = (target for target in TARGETS if target.title == title)
    outcome = target.evaluate(results)
    return outcome["ratio"], outcome["met"]


@pytest.mark.parametrize("rate, outcome", [(2000, (20, True)), (1900, (19, False))])
def test_a_rate_must_reach_its_multiple(rate, outcome):
    results = {"write": {"ops_per_s": rate}, "etcd-write": {"ops_per_s": 100}}
    assert evaluate("writes, 256 B : etcd", results) == outcome


@pytest.mark.parametrize("p50, outcome", [(250, (1.25, True)), (300, (1.5, False))])
def test_the_floor_is_a_force_and_two_round_trips(p50, outcome):
    results = {"write-one": {"p50_us": p50}, "force": {"p50_us": 160}, "round-trip": {"p50_us": 20}}
    assert evaluate("one write, p50 : the floor", results) == outcome


def test_every_measurement_serves_a_target_and_has_a_server():
    contest = Contest(Namespace(seconds=1))
    planned = {name: each.server for group in contest.groups for name, each in group.items()}
    assert set(planned) == {name for target in TARGETS for name in target.needs}
    assert set(planned.values()) == set(contest.servers)


def test_the_peak_of_any_run_counts_against_the_budget():
    results = {"tail": {"peak_mib": 100, "budget_mib": 200}, "write-4k": {"peak_mib": 300},
               "etcd-write": {}}
    assert evaluate("a node's peak memory : budget", results) == (1.5, False)


def test_a_sawtooth_is_flat_and_a_leak_is_not():
    sawtooth = [100 + 10 * (step % 7) for step in range(60)]
    leak = [mib + step for step, mib in enumerate(sawtooth)]
    assert [evaluate("a node's memory, late : early", {"tail": memory.summarise(samples)})[1]
            for samples in (sawtooth, leak)] == [True, False]
