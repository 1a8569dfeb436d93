"""Users and roles, in both protocols."""

import hashlib
import os
import pty
import re
import shlex
import signal
import socket
import termios
from pathlib import Path

import pytest

from harness import resp, wire
from harness.processes import PATIENCE, ROOT, endpoint, program, run, wait_until, words
from harness.security import ROLES, documented_commands, reload, write_private


@pytest.fixture
def node(new_node, keys):
    new_node.settings |= {"users_file": keys.add_a_user_of_each_role(), "verbosity": "debug"}
    return new_node.start()


def native(node, user, password=None, **expected):
    credentials = wire.login(user.encode(), (password or f"{user}-password").encode())
    return wire.Connection(node, wire.hello(credentials=credentials), **expected)


def on_a_terminal(command, *lines):
    """Types a line at each prompt. Returns the exit status, and all that the terminal showed."""
    pid, terminal = pty.fork()
    if pid == 0:
        os.execvp(str(command[0]), words(command))
    shown, typed = b"", 0
    try:
        while piece := os.read(terminal, 4096):
            shown += piece
            if typed < min(shown.count(b"Password for "), len(lines)):
                # OpenSSL prints its prompt a moment before it turns the echo off.
                wait_until(lambda: not termios.tcgetattr(terminal)[3] & termios.ECHO, "no echo")
                os.write(terminal, lines[typed].encode() + b"\n")
                typed += 1
    except OSError:
        pass  # It has ended.
    status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    os.close(terminal)
    return status, shown.decode()


def test_every_native_request_needs_its_role(node):
    source = (ROOT / "tools/node/admin/admin.cc").read_text()
    commands = re.findall(r'^    \{"([a-z-]+)", ', source, re.M)
    assert {"status", "backup-read", "remove-node"} <= set(commands)
    scan = bytes([1, 0, 0, 0]) + wire.row_key("k") + bytes(6)
    needs = {wire.get("k"): "read", scan: "read", b"\3": "read", wire.put("k", b"v"): "write"}
    needs |= {wire.admin(name): "read" if name == "status" else "admin"
              for name in [*commands, "unheard-of"]}
    for role in ROLES:
        with native(node, role) as link:
            for request, needed in needs.items():
                denied = link.ask(request).text.startswith("not allowed")
                assert denied == (ROLES.index(role) < ROLES.index(needed)), (role, request)


@pytest.mark.sanitized
def test_native_client_without_the_password_is_served_nothing(node):
    for credentials, why in [(b"", "needs a user name"), (b"\x09", "malformed"),
                             (wire.login(b"admin", b"read-password"), "wrong user name or"),
                             (wire.login(b"nobody", b"admin-password"), "wrong user name or"),
                             (wire.login(b"", bytes(32), kind=2), "wrong cluster secret")]:
        greeting = wire.hello(credentials=credentials) + wire.frame(wire.put("k", b"v"))
        with wire.Connection(node, greeting, version=0) as link:
            assert why in link.refusal and link.cluster == bytes(16)
    node.client_prefix = ("env", "SPIN_USER=read", "SPIN_PASSWORD=read-password")
    assert node.get("k") is None


def test_every_resp_command_needs_its_role(node):
    with resp.Connection(node) as redis:
        assert redis("AUTH", "admin", "admin-password") == resp.OK
        table = {name.decode(): resp.Typed("+", "write") in flags
                 for name, _, flags, *_ in redis("COMMAND")}
    assert table["set"] and not table["get"]
    for name in table.keys() - {"auth", "hello", "quit", "reset"}:
        with resp.Connection(node) as redis:
            before, _, after = redis.pipeline([[name], ["AUTH", "read", "read-password"], [name]])
            assert resp.error_text(before).startswith("NOAUTH"), name
            assert ("NOPERM" in str(after)[:40]) == table[name], name


@pytest.mark.sanitized
def test_auth_and_hello_take_effect_in_the_order_of_a_pipeline(node, keys):
    keys.set_user("default", "read")
    assert reload(node, "users") == "reloaded the users"
    script = [("HELLO 3", "NOAUTH"), ("HELLO 3 AUTH write wrong", "WRONGPASS"), ("GET k", "NOAUTH"),
              ("AUTH write write-password", "OK"), ("SET k 1", "OK"),
              ("AUTH read wrong", "WRONGPASS"), ("SET k 2", "OK"),
              ("AUTH default-password", "OK"), ("SET k 3", "NOPERM"), ("GET k", "b'2'"),
              ("RESET", "RESET"), ("GET k", "NOAUTH"),
              ("HELLO 3 AUTH write write-password SETNAME me", "spinnaker"), ("SET k 4", "OK")]
    with resp.Connection(node) as redis:
        redis.socket.sendall(b"".join(resp.encode(*line.split()) for line, _ in script))
        redis.socket.shutdown(socket.SHUT_WR)
        for line, expected in script:
            assert expected in str(redis.receive()), line


def test_unauthenticated_client_gets_little_memory_and_little_time(node):
    silent = [socket.create_connection(endpoint(node.address), PATIENCE) for _ in range(3)]
    silent[1].sendall(wire.hello()[:-1])
    silent[2].sendall(b"PING\r\n*2\r\n$4\r\nAUTH\r\n")
    with resp.Connection(node) as member:
        assert member("AUTH", "read", "read-password") == resp.OK
        for excess in (b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$5000\r\n", b"*2000000\r\n", b"x" * 5000):
            with resp.Connection(node) as redis:
                redis.socket.sendall(excess)
                assert "without AUTH" in resp.error_text(redis.receive()) and redis.has_ended()
        with resp.Connection(node) as redis:
            assert "without AUTH" in resp.error_text(redis.pipeline([["PING"]] * 33)[-1])
            assert redis.has_ended()
        with wire.Connection(node, wire.MAGIC + b"\0\0\1\0", version=0) as link:
            assert "past the limit of 4KiB" in link.refusal
        for other in silent:
            with other:
                while other.recv(4096):
                    pass
        assert member("GET", "k") is None


@pytest.mark.sanitized
def test_sighup_changes_users_and_keeps_the_old_ones_if_the_file_is_bad(node, keys):
    with resp.Connection(node) as removed, resp.Connection(node) as kept, \
            native(node, "admin") as demoted:
        assert removed("AUTH", "write", "write-password") == kept("AUTH", "read", "read-password")
        keys.user_command("remove", "write")
        keys.user_command("set", "admin", "--role", "read", "--keep-password")
        assert reload(node, "users") == "reloaded the users"
        assert removed.has_ended() and demoted.socket.recv(1) == b""
        assert kept("GET", "k") is None
        assert "WRONGPASS" in str(kept("AUTH", "write", "write-password"))

    whole = keys.users.read_text()
    for spoil, why in [(lambda: keys.users.write_text(whole[:-40]), "is cut short"),
                       (lambda: keys.users.chmod(0o644), "open to every user"),
                       (keys.users.unlink, "No such file")]:
        spoil()
        report = reload(node, "users")
        assert report.startswith("keeping the old users") and why in report
        with native(node, "admin") as link:
            assert "needs the role write" in link.ask(wire.put("k", b"v")).text


def test_programs_take_a_password_from_anywhere_but_a_flag(node, keys):
    get = node.command("spin-cli", "--timeout", "10m", "--user", "write", "get", "k")
    run(*node.command("spin-cli", "put", "k", "c", "v"),
        env={"SPIN_USER": "write", "SPIN_PASSWORD": "write-password"})
    run(*get, "--password-file", keys.directory / "write.password")
    run(*get, "--password-file", "/dev/stdin", stdin="write-password\n")
    status, shown = on_a_terminal(get, "write-password")
    assert status == 0 and "write-password" not in shown

    assert "no terminal" in run("setsid", "-w", *get, status=2).err
    assert "unknown flag" in run(*get, "--password", "write-password", status=2).err
    assert "wrong user name or password" in run(*get, env={"SPIN_PASSWORD": "hush"}, status=2).err
    assert "needs a user name" in node.cli("get", "k", timeout="10m", status=2).err
    node.client_prefix = keys.login("read", tls=False)
    assert "needs the role write" in node.cli("put", "k", "c", "w", status=2).err
    assert "needs the role admin" in node.admin("range", "flush", status=2).err
    assert node.status()["ranges"]

    with resp.Connection(node) as redis:
        redis.pipeline([["AUTH", "hush", "write-password"], ["AUHT", "write-password"]])
    node.process.await_output("wrong user name or password")
    seen = node.process.output() + Path(f"/proc/{node.process.pid}/cmdline").read_text()
    assert "hush" not in seen and "-password" not in seen.replace(str(keys.directory.parent), "")


def test_users_file_holds_salted_hashes_and_keeps_its_mode(keys):
    for line in documented_commands("Users").splitlines():
        command = [keys.users if word == "users" else word
                   for word in shlex.split(line, comments=True)]
        status, shown = on_a_terminal([program(command[0]), *command[1:]], "same", "same")
        assert status == 0, shown
    assert keys.users.stat().st_mode & 0o777 == 0o600
    entries = [line.split() for line in keys.users.read_text().splitlines()[1:-1]]
    for *_, cost, salt, stored in entries:
        assert hashlib.scrypt(b"same", salt=bytes.fromhex(salt), n=1 << int(cost), r=8, p=1,
                              maxmem=1 << 26, dklen=32).hex() == stored
    assert len({entry[-1] for entry in entries}) == 2

    keys.users.chmod(0o640)
    keys.user_command("remove", "root")
    assert keys.users.stat().st_mode & 0o777 == 0o640
    before = keys.users.read_text()
    keys.user_command("remove", "root", status=1)
    change = [program("spin-admin"), "user", "set", "shop", "--role=read",
              "--users-file", keys.users]
    assert on_a_terminal(change, "one", "another")[0] == 2
    for bad in ("", "two\nlines", "x" * 513):
        run(*change, "--password-file", write_private(keys.directory / "bad", bad), status=2)
    assert keys.users.read_text() == before
    assert keys.user_command("list", "--json").json() == {
        "users": [{"name": "shop", "role": "write"}]}


def test_node_with_nothing_to_reload_survives_sighup(standalone_node):
    standalone_node.process.signal(signal.SIGHUP)
    standalone_node.process.await_output("SIGHUP")
    standalone_node.put("k", "v")
