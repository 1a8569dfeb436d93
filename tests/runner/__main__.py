"""Runs the suites that are named on the command line.

Tests of real processes mostly wait, so the sanitizers' builds and the linters run beside them, at
the lowest priority.
"""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from . import lint, sanitize, steps
from .tally import Tally


def cluster() -> Tally:
    return (steps.build("old release", [["tests/cluster/build-old-release"]]) +
            steps.pytest("cluster", "build", ["tests/cluster", "-n4", "-m", "not alone"]) +
            steps.pytest("cluster alone", "build", ["tests/cluster", "-m", "alone"]))


OPTIMISED_SUITES: dict[str, Callable[[], Tally]] = {
    "unit": lambda: steps.meson_tests("unit", "build", ["unit"], slowdown=5),
    "cluster": cluster,
    "rdma": lambda: steps.program("rdma", ["tests/rdma/run", "build"]),
    "sim": lambda: steps.meson_tests("sim", "build", ["sim"], slowdown=5),
}


def run_suites(suites: list[str]) -> Tally:
    optimised = [run for name, run in OPTIMISED_SUITES.items() if name in suites]
    total = Tally()
    if optimised:
        total += steps.build("build", [["ninja", "-C", "build", f"-j{steps.CORES}"]])
    background = ThreadPoolExecutor(1)
    try:
        builds = [(variant, background.submit(variant.build))
                  for variant in sanitize.VARIANTS if "sanitize" in suites]
        linted = background.submit(lambda: lint.run() if "lint" in suites else Tally())
        if not total.failed:
            total += sum((run() for run in optimised), Tally())
        for variant, built in builds:
            total += built.result() if built.result().failed else variant.run()
        return total + linted.result()
    finally:
        background.shutdown(cancel_futures=True)


def main() -> int:
    total = run_suites(sys.argv[1:])
    for title, names in (("SKIPPED", total.skipped), ("FAILED", total.failed)):
        for name in dict.fromkeys(names):
            print(title, name)
    print(total)
    return 1 if total.failed else 0


sys.exit(main())
