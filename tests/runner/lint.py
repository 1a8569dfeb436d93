"""The linters. Each counts as one test."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from . import steps
from .tally import Tally

SOURCE_FOLDERS = (".ci", "consensus", "coord", "engine", "net", "tests", "tools")


def sources() -> list[Path]:
    found = (path for folder in SOURCE_FOLDERS for path in (steps.ROOT / folder).rglob("*"))
    return sorted(path for path in found if path.is_file() and "__pycache__" not in path.parts)


def in_language(suffix: str, interpreter: bytes) -> list[Path]:
    def matches(path: Path) -> bool:
        return path.suffix == suffix or bool(re.match(rb"#!.*" + interpreter, path.read_bytes()))
    return [path for path in sources() if matches(path)]


def tidy() -> tuple[Tally, str]:
    """A unity file holds a whole library, so the headers that it shares are analysed once."""
    commands = json.loads((steps.ROOT / "build" / "compile_commands.json").read_text())
    units = sorted({Path(entry["directory"], entry["file"]).resolve() for entry in commands})
    covered = set(units)
    for unit in units:
        included = re.findall(r"#include ?[<\"](.*\.cc)[>\"]", unit.read_text())
        covered.update((unit.parent / path).resolve() for path in included)
    output = "".join(f"{path} is in no meson target\n" for path in sources()
                     if path.suffix == ".cc" and path not in covered)

    def analyse(unit: Path) -> tuple[int, str]:
        return steps.execute(["nice", "-n19", "clang-tidy-19", "-p", "build", "--quiet",
                              "--config-file=.clang-tidy", "--extra-arg=-Wno-error", unit])
    with ThreadPoolExecutor(steps.CORES) as pool:
        output += "".join(text or f"exit status {status}\n"
                          for status, text in pool.map(analyse, units) if status != 0)
    return Tally(failed=["clang-tidy"]) if output else Tally(passed=1), output


def run() -> Tally:
    cpp = [path for path in sources() if path.suffix in (".h", ".cc")]
    python = in_language(".py", b"python")
    typed = [path for path in python
             if not path.is_relative_to(steps.ROOT / "tests") or path.parent.name == "runner"]
    return sum([
        steps.program("clang-format", ["clang-format-19", "--dry-run", "--Werror", *cpp]),
        steps.program("shellcheck", ["shellcheck", *in_language(".sh", rb"sh\b")]),
        steps.program("flake8", ["/usr/bin/python3", "-m", "flake8", *python]),
        steps.program("mypy", ["/usr/bin/python3", "-m", "mypy", "--strict",
                               "--scripts-are-modules", "--cache-dir=build/mypy", *typed]),
        steps.pytest("project rules", "build", ["-p", "no:cacheprovider", "tests/project"]),
        steps.step("clang-tidy", tidy),
    ], Tally())
