"""The closing line of tools/test never hides a failure."""

import pytest

from tests.runner.tally import count_junit, count_output

GTEST = """[==========] Running 3 tests from 1 test suite.
[ RUN      ] Log.A
[       OK ] Log.A (0 ms)
[ RUN      ] Log.B
log_test.cc:7: Skipped
needs a loop device
[  SKIPPED ] Log.B (0 ms)
[ RUN      ] Log.C
"""
FAILURE = "[  FAILED  ] Log.C, where GetParam() = 4 (1 ms)\n[  FAILED  ] Log.C\n"


@pytest.mark.parametrize("status, output, line", [
    (1, GTEST + FAILURE, "1 passed, 1 failed, 1 skipped"),
    (-6, GTEST, "1 passed, 1 failed, 1 skipped"),
    (0, "[==========] Running 0 tests from 0 test suites.\n", "0 passed, 1 failed"),
    (0, "seeds\n500 passed, 0 failed\n", "500 passed, 0 failed"),
    (1, "500 passed, 0 failed\n", "500 passed, 1 failed"),
    (0, "", "1 passed, 0 failed"),
    (127, "", "0 passed, 1 failed"),
    (77, "no device\n", "0 passed, 0 failed, 1 skipped"),
])
def test_a_program_is_counted(status, output, line):
    assert str(count_output("program", status, output)) == line


def test_a_skip_keeps_its_reason():
    assert count_output("log", 0, GTEST).skipped == ["log: Log.B: needs a loop device"]


def test_a_failure_keeps_its_reason_on_one_line():
    report = "<s><testcase name='a'><failure message='waited&#10; too long'/></testcase></s>"
    assert count_junit("cluster", 1, report).failed == ["cluster: a: waited too long"]


def test_pytest_is_counted():
    report = ("<s><testcase name='a'/><testcase name='b'><error/></testcase>"
              "<testcase name='c'><skipped message='why'/></testcase></s>")
    assert str(count_junit("cluster", 1, report)) == "1 passed, 1 failed, 1 skipped"
    assert str(count_junit("cluster", 2, "")) == "0 passed, 1 failed"
