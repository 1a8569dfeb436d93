"""The builds with sanitizers, and what runs in each."""

import json
import shutil
from dataclasses import dataclass

from . import steps
from .tally import Tally

FUZZ_SECONDS = 5
CLUSTER_TARGETS = ["programs", "tests/history/spin-history", "tests/net/counter",
                   "tests/net/library_check"]
COMMON_FLAGS = "-gline-tables-only -fno-sanitize-recover=all"


@dataclass
class Variant:
    name: str
    sanitizers: str
    optimization: int
    suites: tuple[str, ...] = ()  # Of meson's.
    marker: str = ""  # Of the cluster tests.
    fuzz: bool = False

    @property
    def directory(self) -> str:
        return f"build-{self.name}"

    def introspect(self, what: str) -> list[dict[str, str]]:
        info = steps.ROOT / self.directory / "meson-info" / f"intro-{what}.json"
        return list(json.loads(info.read_text()))

    def executables(self) -> list[str]:
        """Those that it runs, relative to its directory."""
        needed = {target for test in self.introspect("tests") for target in test["depends"]
                  if any(f"spinnaker:{suite}" in test["suite"] for suite in self.suites)}
        return [target["filename"][0].removeprefix(f"{steps.ROOT / self.directory}/")
                for target in self.introspect("targets") if target["type"] == "executable" and (
                    target["id"] in needed or (self.fuzz and target["name"].endswith("_fuzz")))]

    def build(self) -> Tally:
        flags = COMMON_FLAGS + (" -fsanitize=fuzzer-no-link" if self.fuzz else "")
        compiler = "ccache clang++-19" if shutil.which("ccache") else "clang++-19"
        configured = steps.build(f"{self.name} configure", [[
            "env", f"CXX={compiler}", "tools/configure", self.directory, "-Dbuildtype=custom",
            "-Ddebug=false", f"-Doptimization={self.optimization}", "-Dwerror=false",
            f"-Db_sanitize={self.sanitizers}", "-Db_lundef=false", f"-Dcpp_args={flags}",
            f"-Dfuzz={str(self.fuzz).lower()}"]])
        if configured.failed:
            return configured
        programs = CLUSTER_TARGETS if self.marker else []
        return steps.build(f"{self.name} build", [[
            "nice", "-n19", "ninja", "-C", self.directory, f"-j{steps.CORES}", *self.executables(),
            *programs]])

    def run(self) -> Tally:
        if self.fuzz:
            tallies = [self.run_fuzzer(executable) for executable in self.executables()]
            return sum(tallies, Tally()) if tallies else Tally(failed=["no fuzz target"])
        return (steps.meson_tests(f"{self.name} tests", self.directory, self.suites, slowdown=20) +
                steps.pytest(f"{self.name} cluster", self.directory,
                             ["tests/cluster", "-n2", "-m", self.marker]))

    def run_fuzzer(self, executable: str) -> Tally:
        """The seed is fixed, so that a run finds what the change broke and not what luck brings."""
        name = executable.rpartition("/")[2]
        corpus = steps.ROOT / self.directory / f"{name}-corpus"
        shutil.rmtree(corpus, ignore_errors=True)
        corpus.mkdir()
        seeds = (steps.ROOT / "tests").rglob(name.removesuffix("_fuzz") + "_corpus")
        return steps.program(name, [f"{self.directory}/{executable}", "-seed=1",
                                    f"-max_total_time={FUZZ_SECONDS}", "-timeout=60",
                                    f"-artifact_prefix={corpus}-", corpus, *seeds])


VARIANTS = (
    Variant("asan", "address,undefined", 0, ("unit", "sim-share"), "sanitized"),
    Variant("tsan", "thread", 0, ("threads",), "threaded"),
    Variant("fuzz", "address,undefined", 0, fuzz=True),
)
