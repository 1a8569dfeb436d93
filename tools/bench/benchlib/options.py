"""The flags that several scripts take, and what they say of the machine."""

import argparse
import os
import platform
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TypeVar

from .processes import run

ROOT = Path(__file__).resolve().parents[3]
Number = TypeVar("Number", int, float)


def between(least: Number, most: Number) -> Callable[[str], Number]:
    def number(text: str) -> Number:
        value = type(least)(text)
        if not least <= value <= most:
            raise argparse.ArgumentTypeError(f"{text} is not from {least} to {most}")
        return value
    return number


def list_of(parse: Callable[[str], Number]) -> Callable[[str], list[Number]]:
    def numbers(text: str) -> list[Number]:
        return [parse(word) for word in text.split(",")]
    return numbers


def one_of(names: Collection[str]) -> Callable[[str], str]:
    def name(text: str) -> str:
        if text not in names:
            raise argparse.ArgumentTypeError(f"'{text}' is not one of {', '.join(names)}")
        return text
    return name


def directory(text: str) -> Path:
    if not Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"{text} is not a directory")
    return Path(text)


def serve_flag(text: str) -> str:
    if not text.startswith("--"):
        raise argparse.ArgumentTypeError("join a flag and its value, as --serve-flag=--shards=2")
    return text


def add_cluster_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--build", type=Path, default=ROOT / "build",
                        help="an optimised build (default: build/)")
    parser.add_argument("--dir", type=directory, default="/var/tmp",
                        help="for the data, on the disk to measure (default: /var/tmp)")
    parser.add_argument("--serve-flag", action="append", type=serve_flag, default=[],
                        metavar="FLAG", help="for each node, as --serve-flag=--shards=2")


def require_programs(parser: argparse.ArgumentParser, build: Path) -> None:
    for program in ("spinnaker", "spin-admin", "spin-bench"):
        if not (build / program).exists():
            parser.error(f"{build / program} is not built; run tools/setup, or give --build")


def describe_machine(build: Path) -> dict[str, object]:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return {"processor": model[1] if model else platform.machine(),
            "cores": len(os.sched_getaffinity(0)),
            "linux": platform.release().partition("-")[0],
            "spinnaker": run(build / "spinnaker", "--version").output.split()[-1]}
