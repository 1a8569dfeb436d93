#!/usr/bin/env python3
"""Takes each safety rule out of a scratch copy of the tree, and reports which check notices.

Exits with 1 if a removal goes unnoticed. The tree itself is never changed.
"""

import argparse
import filecmp
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from rule_removals import REMOVALS, Removal

ROOT = Path(__file__).resolve().parents[2]
SIMULATOR = "tests/sim/spin-sim"


def patched(removal: Removal, text: str) -> str:
    pattern = r"\s+".join(re.escape(word) for word in removal.old.split())
    result, count = re.subn(pattern, lambda _: removal.new, text)
    if count != 1:
        sys.exit(f"removal {removal.name}: {removal.path} has `{removal.old}` {count} times, not "
                 "once; update tests/sim/rule_removals.py")
    return result


def run(*command: object) -> subprocess.CompletedProcess[str]:
    return subprocess.run([str(word) for word in command], text=True, errors="replace",
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False)


def must(*command: object) -> None:
    done = run(*command)
    if done.returncode != 0:
        sys.exit(f"{done.stdout[-4000:]}\n`{' '.join(map(str, command))}` failed")


class Scratch:
    def __init__(self, tree: Path, seeds: int, jobs: int) -> None:
        self.tree = tree
        self.build = tree / "build"
        self.seeds = seeds
        self.jobs = jobs
        listing = subprocess.check_output(
            ["git", "-C", ROOT, "ls-files", "-z", "--cached", "--others", "--exclude-standard"])
        for name in filter(None, listing.decode().split("\0")):
            source, copy = ROOT / name, tree / name
            if source.is_file() and not (copy.exists() and filecmp.cmp(source, copy, False)):
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(source, copy)
        if not self.build.exists():
            # No unity build, so that a removal recompiles one file.
            must("meson", "setup", self.build, tree, "-Dbuildtype=plain", "-Doptimization=1",
                 "-Dwerror=false", "-Dtests=true")

    def make(self, target: str) -> Path:
        must("ninja", "-C", self.build, f"-j{self.jobs}", target)
        return self.build / target

    def ask_simulator(self) -> str | None:
        output = run(self.make(SIMULATOR), "--count", self.seeds, "--jobs", self.jobs,
                     "--max-failures", 1).stdout
        failure = re.search(r"^seed (\d+) FAILED: ([^:]+):", output, re.MULTILINE)
        if not failure:
            return None
        invariant = re.search(r"broken invariant: (.*)", output)
        check = f"invariant `{invariant[1]}`" if invariant and failure[2] == "abort" else failure[2]
        return f"{check}, seed {failure[1]}"

    def ask_unit_tests(self, target: str) -> str | None:
        done = run(self.make(target), "--gtest_fail_fast")
        # After a crash, the culprit is the last that began.
        failed = re.findall(r"^\[ +FAILED +\] ([\w/]+\.[\w/]+)", done.stdout, re.MULTILINE)
        failed += re.findall(r"^\[ RUN +\] (\S+)", done.stdout, re.MULTILINE)[-1:]
        return f"unit test {failed[0]}" if done.returncode != 0 and failed else None

    def try_without(self, removal: Removal) -> str | None:
        path = self.tree / removal.path
        original = path.read_text()
        path.write_text(patched(removal, original))
        try:
            noticed = self.ask_simulator()
            if noticed:
                return noticed
            noticed = self.ask_unit_tests(removal.unit_tests)
        finally:
            path.write_text(original)
        if noticed and self.ask_unit_tests(removal.unit_tests):
            sys.exit(f"{removal.unit_tests} fails with every rule in place; mend that first")
        return noticed


def report(scratch: Scratch, removals: list[Removal], trust: bool) -> int:
    if not trust and (failure := scratch.ask_simulator()):
        sys.exit(f"the simulator fails with every rule in place ({failure}); mend that first")
    print("| rule | taken out | noticed by |\n|---|---|---|", flush=True)
    unnoticed = 0
    for removal in removals:
        noticed = scratch.try_without(removal)
        unnoticed += noticed is None
        print(f"| {removal.name} | {removal.what} | {noticed or 'NOTHING'} |", flush=True)
    return 1 if unnoticed else 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", help="such as 6 or 13a (default: all)")
    parser.add_argument("--seeds", type=int, default=2000, help="for each removal, at most")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--scratch", type=Path, help="keep the copy and its build in this folder")
    parser.add_argument("--trust", action="store_true",
                        help="skip the run with every rule in place: these seeds are known to pass")
    parser.add_argument("--check", action="store_true", help="only check that each patch applies")
    options = parser.parse_args()

    removals = [removal for removal in REMOVALS if not options.rules or
                {removal.name, removal.name.rstrip("abcdef")} & set(options.rules)]
    if not removals:
        parser.error(f"no such rule; there are {' '.join(removal.name for removal in REMOVALS)}")
    for removal in removals:
        patched(removal, (ROOT / removal.path).read_text())
    if options.check:
        print(f"{len(removals)} passed, 0 failed")
        return 0
    if options.scratch and options.scratch.resolve() == ROOT:
        parser.error("--scratch must not be the tree itself")
    with tempfile.TemporaryDirectory() as temporary:
        tree = (options.scratch or Path(temporary)).resolve()
        return report(Scratch(tree, options.seeds, options.jobs), removals, options.trust)


if __name__ == "__main__":
    sys.exit(main())
