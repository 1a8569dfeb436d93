"""The kinds of step that suites are made of. Each prints one line, and its output if it fails."""

import json
import os
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from .tally import Tally, count_junit, count_output

ROOT = Path(__file__).resolve().parents[2]
LOGS = ROOT / "build" / "test-logs"
CORES = len(os.sched_getaffinity(0))
LONGEST_STEP = "40m"
STARTED = time.monotonic()

os.environ.update(
    RC_PARAMS="seed=1",
    ASAN_OPTIONS="allow_addr2line=1",
    LSAN_OPTIONS=f"print_suppressions=0:suppressions='{ROOT}/tests/runner/lsan.supp'",
    UBSAN_OPTIONS="allow_addr2line=1:print_stacktrace=1",
    TSAN_OPTIONS=f"allow_addr2line=1:halt_on_error=1:suppressions='{ROOT}/tests/runner/tsan.supp'")

Command = Sequence[str | Path]


def execute(command: Command) -> tuple[int, str]:
    done = subprocess.run(["timeout", "--foreground", "--kill-after=30", LONGEST_STEP, *command],
                          cwd=ROOT, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT, text=True, errors="replace", check=False)
    return done.returncode, done.stdout


def step(name: str, work: Callable[[], tuple[Tally, str]]) -> Tally:
    began = time.monotonic()
    LOGS.mkdir(parents=True, exist_ok=True)
    tally, output = work()
    log = LOGS / f"{name.replace(' ', '-').replace('/', '-')}.log"
    log.write_text(output)
    now = time.monotonic()
    minutes, seconds = divmod(int(now - STARTED), 60)
    outcome = "done" if tally == Tally() else tally
    report = f"[{minutes:2}:{seconds:02}] {name}: {outcome} ({now - began:.0f} s)"
    if tally.failed:
        report += "".join(f"\n    | {line}" for line in output.splitlines()[-200:])
        report += f"\n    All of it is in {log}"
    print(report, flush=True)
    return tally


def program(name: str, command: Command) -> Tally:
    def work() -> tuple[Tally, str]:
        status, output = execute(command)
        return count_output(name, status, output), output
    return step(name, work)


def build(name: str, commands: Sequence[Command]) -> Tally:
    """A build is no test, but one that fails counts as a failure."""
    def work() -> tuple[Tally, str]:
        for command in commands:
            status, output = execute(command)
            if status != 0:
                return Tally(failed=[name]), output
        return Tally(), output
    return step(name, work)


def meson_tests(name: str, directory: str, suites: Sequence[str], slowdown: int) -> Tally:
    """Runs what was built; `slowdown` multiplies the time limits."""
    def work() -> tuple[Tally, str]:
        results = ROOT / directory / "meson-logs" / "suite.json"
        results.unlink(missing_ok=True)
        status, output = execute(["meson", "test", "-C", directory, "--no-rebuild",
                                  "--logbase=suite", f"--timeout-multiplier={slowdown}",
                                  f"--num-processes={CORES}",
                                  *(f"--suite={suite}" for suite in suites)])
        tally = Tally()
        for line in results.read_text().splitlines() if results.exists() else []:
            test = json.loads(line)
            printed = test["stdout"] + test.get("stderr", "")
            code = test["returncode"] or int(test["result"] != "OK")
            counted = count_output(f"{name}: {test['name']}", code, printed)
            output += f"\n{test['name']}: {test['result']}\n{printed}" if counted.failed else ""
            tally += counted
        if tally == Tally() or (status != 0 and not tally.failed):
            tally.failed.append(f"{name}: did not run")
        return tally, output
    return step(name, work)


def pytest(name: str, directory: str, arguments: Sequence[str]) -> Tally:
    """Runs against the programs in the build `directory`."""
    def work() -> tuple[Tally, str]:
        report = LOGS / f"{name.replace(' ', '-')}.xml"
        report.unlink(missing_ok=True)
        status, output = execute(["env", f"SPIN_BUILD={ROOT / directory}", "/usr/bin/python3", "-m",
                                  "pytest", "-q", "--durations=15", f"--junitxml={report}",
                                  *arguments])
        return count_junit(name, status, report.read_text() if report.exists() else ""), output
    return step(name, work)
