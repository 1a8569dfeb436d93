"""Redis's own tools and libraries against a cluster, and what Spinnaker adds or refuses."""

import re
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from harness.processes import ROOT, program, run, wait_until
from harness.resp import OK, Connection, Typed, encode, error_text, redis_tool

pytestmark = pytest.mark.sanitized


def library_client(node):
    return redis.Redis.from_url(f"redis://{node.address}", decode_responses=True)


def test_redis_cli_and_redis_benchmark(cluster):
    assert redis_tool("redis-cli", cluster[0], "HSET", "user", "name", "Ada").out == "1\n"
    assert redis_tool("redis-cli", cluster[1], "-3", "HGETALL", "user").out == "name Ada\n"
    assert cluster.get("user", column="name") == "Ada"

    keys = sorted(f"{prefix}{i}" for prefix in "AZz" for i in range(300))
    commands = b"".join(encode("SET", key, key) for key in keys)
    assert "errors: 0, replies: 900" in redis_tool("redis-cli", cluster[2], "--pipe",
                                                   stdin=commands).out
    assert redis_tool("redis-cli", cluster[0], "--scan").out.split() == sorted([*keys, "user"])
    assert redis_tool("redis-cli", cluster[1], "--scan", "--pattern", "[Az]29?").out.split() == [
        f"{prefix}29{i}" for prefix in "Az" for i in range(10)]

    done = redis_tool("redis-benchmark", cluster[0], "-t", "ping,set,get,incr,hset", "-n", 1600,
                      "-c", 1, "-P", 16, "--csv")
    assert done.err == "" and len(done.out.splitlines()) == 7
    assert redis_tool("redis-cli", cluster[1], "GET", "counter:__rand_int__").out == "1600\n"


def test_python_library(cluster):
    client, other = library_client(cluster[0]), library_client(cluster[1])
    fields = {f"f{i}": str(i) for i in range(1500)}
    assert client.hset("wide", mapping=fields) == 1500
    assert other.hgetall("wide") == dict(other.hscan_iter("wide")) == fields
    assert client.info()["redis_version"].startswith("7.")
    assert client.config_get("append*") == {"appendonly": "yes"}
    assert client.command()["hset"]["arity"] == -4

    keys = [f"{prefix}{i}" for prefix in "AZz" for i in range(400)]
    with client.pipeline(transaction=False) as pipeline:
        for key in keys:
            pipeline.set(key, key)
        assert all(pipeline.execute())
    assert other.mget(keys) == keys and other.exists(*keys, "none") == len(keys)
    assert list(other.scan_iter(_type="hash", count=100)) == ["wide"]
    assert other.delete(*keys, "none") == len(keys)

    with pytest.raises(redis.ResponseError, match="MULTI is not supported"):
        client.pipeline().set("Z", 1).incr("z").execute()
    assert client.exists("Z", "z") == 0

    with ThreadPoolExecutor(6) as pool:
        clients = [library_client(node) for node in cluster.nodes] * 2
        assert sum(pool.map(lambda racer: racer.hsetnx("race", "f", 1), clients)) == 1
        assert sum(pool.map(lambda racer: racer.delete("race"), clients)) == 1


def test_failover_is_hidden_and_each_increment_applies_once(make_cluster):
    cluster = make_cluster()
    leader = cluster.leader()
    sums = []
    stop = threading.Event()

    def count(node):
        with Connection(node) as client:
            while not stop.is_set():
                replies = client.pipeline([("INCR", "A")] * 50)
                assert replies == sorted(replies)
                sums.extend(replies)

    def await_progress():
        goal = len(sums) + 500
        wait_until(lambda: len(sums) > goal or any(job.done() for job in jobs), "more increments")
    with ThreadPoolExecutor(2) as pool:
        jobs = [pool.submit(count, node) for node in cluster.others(leader)]
        try:
            await_progress()
            leader.kill()
            await_progress()
        finally:
            stop.set()
        for job in jobs:
            job.result()
    assert sorted(sums) == list(range(1, len(sums) + 1))

    successor = cluster.leader(other_than=leader)
    with Connection(successor) as client:
        assert client("GET", "A") == b"%d" % len(sums)
        cluster.others(leader, successor)[0].kill()
        assert client.pipeline([["READONLY"], ["GET", "A"]]) == [OK, b"%d" % len(sums)]


def test_spin_commands_and_tables(standalone_node):
    with Connection(standalone_node) as client:
        assert client("SPIN.GET", "k", "c") == [None, 0]
        version = client("SPIN.CPUT", "k", "c", "v", 0, "d", "w", 0)
        assert client("SPIN.GET", "k", "d") == [b"w", version]
        assert error_text(client("SPIN.CPUT", "k", "c", "x", version, "d", "x", 0)).startswith(
            "CONFLICT column 2")
        assert error_text(client("SPIN.CDEL", "k", "c", version + 1)).startswith("CONFLICT")
        assert "version" in error_text(client("SPIN.CDEL", "k", "c", -1))
        assert "wrong number" in error_text(client("SPIN.CPUT", "k", "c", "v", 0, "d"))
        assert client("SPIN.CDEL", "k", "d", version) == OK
        assert client.pipeline([("SPIN.TABLE", "t"), ("HSET", "k", "c", "other"), ["RESET"],
                                ("HGETALL", "k")]) == [OK, 1, Typed("+", "RESET"), [b"c", b"v"]]
    assert standalone_node.get("k", "--table", "t") == "other"


def test_a_row_with_the_reserved_column_is_a_string(standalone_node):
    standalone_node.cli("put", "k", "A", "1", "__string__", "5", "z", "2")
    with Connection(standalone_node) as client:
        assert client.pipeline([("INCR", "k"), ("TYPE", "k"), ("SCAN", 0, "TYPE", "string")]) == [
            6, Typed("+", "string"), [b"0", [b"k"]]]
        for command in (("HGET", "k", "A"), ("HLEN", "k"), ("HSCAN", "k", 0, "MATCH", "z*")):
            assert error_text(client(*command)).startswith("WRONGTYPE")
        assert "reserved" in error_text(client("HSET", "h", "f", 1, "__string__", 2))
        assert client("EXISTS", "h") == 0
        assert client("SET", "k", "v") == OK
    assert list(standalone_node.cli("get", "k", "--json").json()["columns"]) == ["__string__"]


def test_what_is_unsupported_is_refused_by_name_and_not_half_done(standalone_node):
    with Connection(standalone_node) as client:
        for command, name in ((("SET", "k", "v", "EX", 5), "'EX'"), (("MSET", "k", "v"), "'MSET'"),
                              (("SET", "k", "v", "GET"), "'GET'"), (("WATCH", "k"), "'WATCH'"),
                              (("CONFIG", "SET", "a", 1), "'SET'"), (("SELECT", 1), "DB index")):
            assert name in error_text(client(*command))
        replies = client.pipeline([["MULTI"], ("SET", "k", 1), ("SPIN.TABLE", "t"), ["EXEC"],
                                   ["MULTI"], ("INCR", "k")])
        assert [error_text(reply).split()[0] for reply in replies] == [
            "ERR", "ERR", "ERR", "EXECABORT", "ERR", "ERR"]
        assert client.pipeline([["DISCARD"], ("SET", "j", 1)]) == [OK, OK]
        assert "64KiB" in error_text(client("DEL", "j", bytes(65537)))
        assert client("SCAN", 0) == [b"0", [b"j"]]
    with Connection(standalone_node) as browser:
        browser.socket.sendall(b"POST / HTTP/1.1\r\nHost: x\r\n\r\nDEL j\r\n")
        assert "HTTP" in error_text(browser.receive()) and browser.has_ended()
    assert standalone_node.get("j", column="__string__") == "1"


def test_replies_precede_the_end_of_a_connection(standalone_node):
    for ending, last in ((b"QUIT\r\nDEL k\r\n", "OK"), (b"*x\r\nDEL k\r\n", "Protocol error"),
                         (b"PING\n", "PONG")):
        with Connection(standalone_node) as client:
            client.socket.sendall(b'SET k "a b"\r\nGET k\r\n' + ending)
            if last == "PONG":
                client.socket.shutdown(socket.SHUT_WR)
            assert [client.receive(), client.receive()] == [OK, b"a b"]
            assert last in client.receive().value and client.has_ended()
        assert standalone_node.get("k", column="__string__") == "a b"


def test_a_cursor_goes_on_from_any_connection_while_rows_change(standalone_node):
    with Connection(standalone_node) as client:
        client.pipeline([("HSET", f"k{i:02}", *range(100)) for i in range(50)])
        found, cursor = [], b"0"
        while not found or cursor != b"0":
            with Connection(standalone_node) as another:
                cursor, keys = another("SCAN", cursor, "COUNT", 7)
            found += keys
            client("DEL", keys[-1])
            if cursor != b"0":
                assert "invalid cursor" in error_text(client("HSCAN", "k49", cursor))
        assert found == [b"k%02d" % i for i in range(50)]
        assert "invalid cursor" in error_text(client("SCAN", 12345))


def test_the_counter_of_the_readme_in_both_languages(cluster, sandbox):
    examples = ROOT / "docs/examples"
    readme = (ROOT / "README.md").read_text()
    for language, name in (("cpp", "counter.cc"), ("python", "counter.py")):
        assert re.findall(f"```{language}\n(.*?)```", readme, re.S) == [
            (examples / name).read_text()]
    commands = [(program("tests/net/counter"), node.address) for node in cluster.nodes]
    commands += [("/usr/bin/python3", examples / "counter.py", node.address)
                 for node in cluster.nodes]
    with ThreadPoolExecutor(len(commands)) as pool:
        assert sorted(pool.map(lambda command: int(run(*command).out), commands)) == [*range(1, 7)]
