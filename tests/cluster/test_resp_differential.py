"""Random commands get the same replies from a cluster as from Debian's redis-server.

SPIN_RESP_SEEDS=1,2,3 chooses the seeds.
"""

import os
import random

import pytest

from harness.resp import Connection, RedisServer, Typed

SEEDS = [int(seed) for seed in os.environ.get("SPIN_RESP_SEEDS", "1,2,3,4").split(",")]
COMMANDS_PER_SEED = 2500

# Few, so that commands meet; and in all three ranges.
KEYS = [b"", b"A", b"A\0", b"A\0\1", b"Z", b"Z*", b"ab", b"z\r\n", b"\xff\xff"]
FIELDS = [b"", b"f", b"f\0", b"g", b"ga", b"\xff"]
NUMBERS = [0, 1, -1, 17, 2**63 - 1, -2**63, 2**62, 2**63, "01", "+1", "-0", " 1", "1.5", ""]
FLOATS = ["0.1", "-0.3", "1e3", "5.0e-20", "1e30", "0x10", "inf", "nan", "1e5000", "1 ", *NUMBERS]
VALUES = [*NUMBERS, "10.50", "text", b"\0\r\n\xff", "long" * 100]
PATTERNS = [b"*", b"A*", b"?", b"[A-Z]*", b"[^A]*", b"Z\\*", b"*a*", b"g?", b"A\0*", b"[z-a]", b"f"]
READS = ("HMGET HGET HEXISTS HSTRLEN HGETALL HLEN HKEYS HVALS GET STRLEN TYPE MGET EXISTS HSCAN "
         "SCAN").split()
NEED_FORMAT_2 = "APPEND GETSET GETDEL INCRBYFLOAT HINCRBYFLOAT".split()


def random_command(rng):
    key, field, value, number = (rng.choice(pool) for pool in (KEYS, FIELDS, VALUES, NUMBERS))

    def some(*pools):
        return [rng.choice(pool) for _ in range(rng.randint(1, 4)) for pool in pools]
    match = rng.choice([[], ["MATCH", rng.choice(PATTERNS)]])
    name, *arguments = rng.choice([
        *([name, key, *some(FIELDS, VALUES)] for name in ("HSET", "HSET", "HMSET")),
        *([name, key, *some(FIELDS)] for name in ("HMGET", "HDEL", "HDEL")),
        *([name, key, field] for name in ("HGET", "HEXISTS", "HSTRLEN")),
        *([name, key] for name in ("HGETALL", "HLEN", "HKEYS", "HVALS", "GET", "STRLEN", "TYPE",
                                   "INCR", "DECR", "DEL")),
        *([name, key, number] for name in ("INCRBY", "DECRBY")),
        *([name, *some(KEYS)] for name in ("MGET", "EXISTS", "DEL", "UNLINK")),
        ["APPEND", key, value], ["GETSET", key, value], ["GETDEL", key],
        ["INCRBYFLOAT", key, rng.choice(FLOATS)], ["HINCRBYFLOAT", key, field, rng.choice(FLOATS)],
        ["HSETNX", key, field, value], ["HINCRBY", key, field, number], ["SETNX", key, value],
        ["SET", key, value, *rng.choices(["NX", "xx", "KEEPTTL", "what"], k=rng.randint(0, 2))],
        ["HSCAN", key, 0, *match],
        ["SCAN", 0, "COUNT", rng.choice([1000] * 8 + [0, "x"]), *match,
         *rng.choice([[], ["TYPE", rng.choice(["hash", "STRING", "list"])], ["TYPE"]])],
        rng.choice([["PING"], ["PING", value], ["ECHO", value], ["SELECT", 0], ["SELECT", "x"],
                    ["NOSUCH", "a", 1], ["EXEC"], ["DISCARD"], ["SCAN", "x"], ["HELLO", 4],
                    ["CLIENT", "SETNAME", rng.choice(["me", "m e", ""])], ["CLIENT", "GETNAME"],
                    ["AUTH", "word"], ["AUTH", "default", "word"], ["AUTH", "who", "word"]]),
    ])
    if rng.random() < 0.03 and name not in ("SCAN", "HSCAN", "HELLO"):
        arguments = rng.choice([arguments[:-1], [*arguments, "more"]])
    return [rng.choice([name, name.lower()]), *arguments]


def pairs(items):
    return sorted(zip(items[::2], items[1::2]))


def unordered(name, reply):
    """Redis gives keys and fields in no order."""
    if name == "HGETALL" and isinstance(reply, Typed) and reply.kind == "%":
        return Typed("%", pairs(reply.value))
    if not isinstance(reply, list):
        return reply
    if name in ("SCAN", "HSCAN"):
        return [reply[0], (sorted if name == "SCAN" else pairs)(reply[1])]
    return {"HGETALL": pairs, "HKEYS": sorted, "HVALS": sorted}.get(name, list)(reply)


def replies_of_redis(redis, batch):
    """Redis 8 does not answer a failed AUTH that follows unsent replies,
    so each AUTH starts a new pipeline."""
    starts = [i for i, command in enumerate(batch) if i == 0 or command[0].upper() == "AUTH"]
    return [reply for start, end in zip(starts, [*starts[1:], None])
            for reply in redis.pipeline(batch[start:end])]


def compare_with_redis(cluster, sandbox, draw):
    redis = RedisServer(sandbox)
    for seed in SEEDS:
        rng = random.Random(seed)
        with Connection(cluster[seed % 3]) as ours, Connection(redis) as theirs:
            for connection in (ours, theirs):
                connection("HELLO", 2 + seed % 2)
            if seed % 4 == 0:
                ours("READONLY")  # One client alone cannot tell.
            sent = 0
            while sent < COMMANDS_PER_SEED:
                batch = [draw(rng) for _ in range(rng.choice([1, 10, 100]))]
                if rng.random() < 0.5:  # Long runs of writes see each other while pending.
                    batch.sort(key=lambda command: command[0].upper() in READS)
                for command, got, expected in zip(batch, ours.pipeline(batch),
                                                  replies_of_redis(theirs, batch)):
                    name = command[0].upper()
                    sent += 1
                    assert unordered(name, got) == unordered(name, expected), (seed, sent, command)
        cluster.admin("range", "flush")  # The next seed starts with these rows in SSTables.
    cluster.check()


@pytest.mark.sanitized
def test_replies_match_redis(cluster, sandbox):
    compare_with_redis(cluster, sandbox, random_command)


def test_replies_match_redis_before_an_upgrade(format_1_cluster, sandbox):
    """A gateway then has only the first release's requests to work with."""
    def released_command(rng):
        while (command := random_command(rng))[0].upper() in NEED_FORMAT_2:
            pass
        return command
    compare_with_redis(format_1_cluster, sandbox, released_command)
