"""Counting individual tests from what each kind of test program reports."""

import re
from dataclasses import dataclass, field
from xml.etree import ElementTree

GTEST_RESULT = re.compile(r"\[ +(OK|FAILED|SKIPPED) +\] (\S+).* \(\d+ ms\)$", re.MULTILINE)
CLOSING_LINE = re.compile(r"^(\d+) passed, (\d+) failed(?:, (\d+) skipped)?$", re.MULTILINE)
SKIP_STATUS = 77


@dataclass
class Tally:
    """Failures and skips are kept by name, with the reason where there is one."""

    passed: int = 0
    failed: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.passed + other.passed, self.failed + other.failed,
                     self.skipped + other.skipped)

    def __str__(self) -> str:
        skipped = f", {len(self.skipped)} skipped" if self.skipped else ""
        return f"{self.passed} passed, {len(self.failed)} failed{skipped}"


def count_output(name: str, status: int, output: str) -> Tally:
    """For GoogleTest, a program with a closing line, or one that is a single test. A bad exit
    status that no reported failure explains, as after a crash, is one more failure."""
    tally = Tally()
    if closing := CLOSING_LINE.findall(output):
        passed, failed, skipped = (int(number or 0) for number in closing[-1])
        tally = Tally(passed, [name] * failed, [name] * skipped)
    elif "[==========]" in output:
        for result in GTEST_RESULT.finditer(output):
            if result[1] == "OK":
                tally.passed += 1
            elif result[1] == "FAILED":
                tally.failed.append(f"{name}: {result[2]}")
            else:
                reason = output[:result.start()].rstrip().rpartition("\n")[2]
                tally.skipped.append(f"{name}: {result[2]}: {reason}")
    elif status == 0:
        tally.passed = 1
    elif status == SKIP_STATUS:
        tally.skipped.append(name + ": " + output.rstrip().rpartition("\n")[2])
    return explain_status(name, status, tally)


def count_junit(name: str, status: int, report: str) -> Tally:
    """For pytest. `report` is empty if it wrote none."""
    tally = Tally()
    for case in ElementTree.fromstring(report or "<none/>").iter("testcase"):
        title = f"{name}: {case.get('name')}"
        if faults := case.findall("failure") + case.findall("error"):
            tally.failed.append(f"{title}: {' '.join(faults[0].get('message', '').split()):.300}")
        elif (skip := case.find("skipped")) is not None:
            tally.skipped.append(f"{title}: {skip.get('message')}")
        else:
            tally.passed += 1
    return explain_status(name, status, tally)


def explain_status(name: str, status: int, tally: Tally) -> Tally:
    if status not in (0, SKIP_STATUS) and not tally.failed:
        tally.failed.append(f"{name}: exit status {status}")
    elif tally == Tally():
        tally.failed.append(f"{name}: ran no test")
    return tally
