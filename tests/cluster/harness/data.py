"""Rows to store, and damage to do."""

import hashlib
import random

KIB, MIB = 1 << 10, 1 << 20


def rows(count, size=16, prefixes="AZz", tag=""):
    """Values that hardly compress, under keys that by default spread over three ranges."""
    keys = (f"{prefixes[i % len(prefixes)]}{tag}-{i:06}" for i in range(count))
    return {key: random.Random(key).randbytes(size // 2).hex() for key in keys}


def flip_byte(path, offset):
    with open(path, "r+b") as file:
        file.seek(offset)
        byte = file.read(1)[0]
        file.seek(offset)
        file.write(bytes([byte ^ 0xFF]))


def fingerprints(directory):
    """Of every file below it, to show that nothing was changed."""
    return {path: hashlib.sha256(path.read_bytes()).digest()
            for path in directory.rglob("*") if path.is_file()}
