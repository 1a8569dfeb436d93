"""spin-admin log, on files and on loop devices that the tests make."""

import contextlib
import itertools
import json
import os
import pty
import shutil
import subprocess
import threading

import pytest

from harness import machine
from harness.processes import PATIENCE, environment, program, run, wait_until, words

MIB = 1 << 20


def log(*arguments, **options):
    return run(program("spin-admin"), "log", *arguments, **options)


def sparse_file(path, size=32 * MIB):
    return machine.sparse_file(path, size)


def overwrite(path, offset, data):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)
        os.fsync(file.fileno())


def offset_of(path, key):
    return log("dump", path, "--key", key, "--json").json_lines()[-1]["offset"]


def await_noted(path, key):
    """The committed LSN follows a write some time later, in a batch of its own."""
    wait_until(lambda: log("dump", path, "--key", key, "--json").json()["state"] == "committed",
               "the committed LSN to be written")


@pytest.fixture
def loop_device(sandbox):
    """loop_device(4096) attaches a new file of the sandbox."""
    if os.geteuid() != 0 or not os.path.exists("/dev/loop-control"):
        pytest.skip("loop devices need root and /dev/loop-control")
    with contextlib.ExitStack() as cleanup:
        def attach(block_bytes=512):
            backing = sparse_file(sandbox.directory / f"backing{block_bytes}")
            device = run("losetup", "--find", "--show", "--sector-size", block_bytes,
                         backing).out.strip()
            cleanup.callback(run, "losetup", "--detach", device)
            return device
        yield attach


@pytest.fixture
def written_log(standalone_node):
    """The log of a node that wrote k0 to k9, each in a batch of its own, and was killed."""
    for index in range(10):
        standalone_node.put(f"k{index}", f"value {index}")
    await_noted(standalone_node.data_dir, "k9")
    standalone_node.kill()
    return standalone_node.data_dir / "log"


@pytest.mark.parametrize("block_bytes", [512, 4096])
def test_node_runs_on_a_loop_device(loop_device, new_node, block_bytes):
    device = loop_device(block_bytes)
    new_node.settings |= {"log_device": device, "log_size": None}
    assert "log format" in new_node.refusal()
    assert "no Spinnaker log" in log("info", device, status=1).err

    assert log("format", device, "--json").json()["block_bytes"] == block_bytes
    new_node.start()
    rows = {f"k{index}": f"{index:08}" * 500 for index in range(10_000)}  # More than the log holds.
    new_node.load(rows)
    assert "in use" in log("format", device, "--force", status=2).err
    new_node.kill()
    assert log("verify", device, "--json").json()["damage"] == []
    assert new_node.start().contents() == rows
    new_node.stop()
    assert log("info", new_node.data_dir, "--json").json()["path"] == device
    assert "Spinnaker log of a standalone node" in log("format", device, status=2).err


@pytest.mark.parametrize("command", ["format", "bench"])
def test_mounted_device_is_refused_even_with_force(loop_device, sandbox, command):
    device = loop_device()
    run("mkfs.ext4", "-q", device)
    mounted = sandbox.directory / "mounted"
    mounted.mkdir()
    # A mount that all could see would live on in each namespace that another test made meanwhile.
    private = machine.Namespace(sandbox, "mount", "private")
    private.run("mount", device, mounted)
    private.run("tee", mounted / "precious", stdin="kept")
    assert "mounted" in log(command, device, "--force", status=2).err
    private.run("umount", mounted)
    assert "file system (ext4)" in log(command, device, status=2).err
    assert run("debugfs", "-R", "cat precious", device).out == "kept"


def test_force_wipes_both_copies_of_a_partition_table(loop_device):
    device = loop_device()
    run("sfdisk", "--no-reread", "--no-tell-kernel", device, stdin="label: gpt\n,\n")
    assert "partition table (gpt)" in log("format", device, status=2).err
    assert "needs 1GiB" in log("format", device, "--force", "--size=1GiB", status=2).err
    assert "gpt" in run("wipefs", "--no-act", device).out
    log("format", device, "--force")
    assert run("wipefs", "--no-act", device).out == ""


@pytest.mark.sanitized
def test_format_of_files(sandbox):
    path = sandbox.directory / "log"
    first = log("format", path, "--size=16MiB", "--segment-size=1MiB", "--json").json()
    assert (first["segment_count"], first["owner"]) == (15, None)
    assert path.stat().st_blocks * 512 >= path.stat().st_size == 16 * MIB
    assert "add --force" in log("format", path, status=2).err
    assert "segment" in log("format", path, "--force", "--segment-size=8MiB", status=2).err
    assert log("info", path, "--json").json()["id"] == first["id"]
    assert log("format", path, "--force", "--size=20MiB", "--json").json()["id"] != first["id"]
    assert path.stat().st_size == 20 * MIB
    assert log("verify", path).out.startswith("intact")

    log("format", sparse_file(sandbox.directory / "blank", 16 * MIB))
    notes = sandbox.directory / "notes.txt"
    notes.write_text("mine")
    assert "other data" in log("format", notes, status=2).err
    assert notes.read_text() == "mine"
    assert "neither" in log("format", sandbox.directory, status=2).err
    assert "No such file" in log("format", sandbox.directory / "no" / "log", status=2).err


@pytest.mark.sanitized
def test_info_shows_ranges_and_who_pins_the_tail(written_log):
    info = log("info", written_log, "--json").json()
    [only] = info["ranges"]
    assert only["first"]["sequence"] == 1
    assert only["cmt"] == only["lst"]["sequence"] == 11
    assert info["tail_pinned_by"] == [only["id"]]
    assert [(s["state"], s["records"]) for s in info["segments"]] == [("head", 11)]
    text = log("info", written_log).out
    assert info["id"] in text and "range 1 pins the tail, in segment 1" in text


@pytest.mark.sanitized
def test_dump_filters(written_log):
    def keys(*flags):
        records = log("dump", written_log, "--json", *flags).json_lines()
        return [mutation["key"] for record in records for mutation in record["mutations"]]
    assert keys() == [f"k{index}" for index in range(10)]
    assert keys("--from=4", "--to=5") == ["k2", "k3"]
    assert keys("--from=1.11") == keys("--key=k9", "--table=default") == ["k9"]
    assert keys("--range=2") == keys("--table=other") == keys("--from=2.1") == []
    assert "put default/k3 c = value 3" in log("dump", written_log).out
    assert "EPOCH.SEQUENCE" in log("dump", written_log, "--from=x", status=2).err


def test_dump_escapes_stored_bytes(standalone_node):
    standalone_node.put(b"\x1b[2J\xff", b"\x1b]0;title\x07", column=b"\x9b")
    for flags in ([], ["--json"]):
        shown = log("dump", standalone_node.data_dir, *flags).raw
        assert b"title" in shown
        assert all(byte == 10 or 32 <= byte < 127 for byte in shown)


def test_dump_and_info_show_pending_and_skipped_records(make_cluster):
    cluster = make_cluster(split_keys=["m"])
    cluster.put("a", "first")
    leader = cluster.leader()
    followers = cluster.others(leader)
    keys = (f"lost{attempt}" for attempt in itertools.count())
    key = None

    def states():
        records = log("dump", leader.data_dir, "--key", key, "--json").json_lines()
        return [record["state"] for record in records]

    def strand_a_write():
        """It must reach the leader before that notices that it is alone."""
        nonlocal leader, followers, key
        key = next(keys)  # An earlier attempt may have committed, and still show as pending.
        cluster.start()
        leader = cluster.leader()
        followers = cluster.others(leader)
        for node in followers:
            node.kill()
        leader.cli("put", key, "c", "v", timeout="1s", status=None)
        return states()[-1:] == ["pending"]

    wait_until(strand_a_write, "a write that only the leader holds")
    leader.kill()
    for node in followers:
        node.start()
    cluster.put("a", "second")
    cluster.start()
    wait_until(lambda: states()[-1] == "skipped", "the old leader to skip its write")
    ranges = log("info", leader.data_dir, "--json").json()["ranges"]
    assert any(entry["skipped"] for entry in ranges)


@pytest.mark.sanitized
def test_verify_finds_corruption_and_the_tools_read_past_it(written_log):
    offsets = [offset_of(written_log, key) for key in ("k3", "k6")]
    overwrite(written_log, offsets[0] + 60, b"rot")
    overwrite(written_log, offsets[1], bytes(4096))
    before = written_log.read_bytes()
    report = log("verify", written_log, "--json", status=1).json()
    assert report["verdict"] == "corrupt"
    assert [damage["offset"] for damage in report["damage"]] == offsets
    assert f"at offset {offsets[0]}" in log("verify", written_log, status=1).out
    dump = log("dump", written_log)
    assert "k9" in dump.out and "k3" not in dump.out and "damaged" in dump.err
    assert log("info", written_log, "--json").json()["segments"][0]["state"] == "damaged"
    assert written_log.read_bytes() == before


def test_verify_tells_a_torn_tail_from_corruption(standalone_node):
    path = standalone_node.data_dir / "log"
    standalone_node.put("early", "v")
    await_noted(path, "early")  # Else that batch might precede the torn one, and be lost with it.
    standalone_node.pause()
    before = path.read_bytes()
    standalone_node.resume()
    standalone_node.put("late", "v" * 20_000)
    standalone_node.kill()
    # As after a power cut: of all that was written since, only the record's first block arrived.
    offset = offset_of(path, "late")
    first_block = path.read_bytes()[offset:offset + 4096]
    overwrite(path, 0, before[:offset] + first_block + before[offset + 4096:])
    report = log("verify", path, "--json").json()
    assert (report["verdict"], report["torn_offsets"]) == ("torn", [offset])
    assert standalone_node.start().contents() == {"early": "v"}


@pytest.mark.sanitized
def test_verify_of_the_superblocks_and_of_a_truncated_file(written_log, sandbox):
    short = shutil.copy(written_log, sandbox.directory / "short")
    os.truncate(short, offset_of(written_log, "k5") + 100)
    assert "cut short" in log("verify", short, status=1).out
    assert "k4" in log("dump", short).out

    overwrite(written_log, 30, b"rot")
    assert log("verify", written_log, "--json", status=1).json()["verdict"] == "damaged"
    overwrite(written_log, 256 * 1024 + 30, b"rot")
    assert log("verify", written_log, "--json", status=1).json()["verdict"] == "corrupt"
    assert "damaged" in log("format", written_log, status=2).err


def test_verify_beside_a_busy_node_sees_no_damage(standalone_node):
    rows = {f"k{index}": f"{index:08}" * 500 for index in range(6_000)}
    loader = threading.Thread(target=standalone_node.load, args=(rows,))
    loader.start()
    try:
        while loader.is_alive():
            log("verify", standalone_node.data_dir)
    finally:
        loader.join()
    assert log("info", standalone_node.data_dir, "--json").json()["segments"][0]["generation"] > 1


@pytest.mark.sanitized
def test_bench_recommends_flags_that_serve_takes(sandbox, new_node):
    quick = ["--size=16MiB", "--time=20ms", "--batch-sizes=4KiB,1MiB", "--depths=1,4"]
    report = log("bench", sandbox.directory, *quick, "--json").json()
    assert len({(t["force"], t["batch_bytes"], t["depth"]) for t in report["trials"]}) == 8
    for trial in report["trials"]:
        assert 0 < trial["p50_us"] <= trial["max_us"] < trial["histogram"][-1]["below_us"]
    assert list(sandbox.directory.iterdir()) == []

    flags = report["recommended"].split()
    new_node.settings |= dict(zip((flag[2:] for flag in flags[::2]), flags[1::2]))
    new_node.start().put("k", "v")
    assert "in use" in log("bench", new_node.data_dir / "log", "--force", status=2).err
    new_node.stop()
    assert "add --force" in log("bench", new_node.data_dir / "log", status=2).err
    assert new_node.start().get("k") == "v"


def test_bench_draws_histograms_and_leaves_a_device_ready_to_format(loop_device):
    device = loop_device(4096)
    assert "multiples of 4KiB" in log("bench", device, "--batch-sizes=1000", status=2).err
    shown = log("bench", device, "--time=20ms", "--batch-sizes=8KiB", "--depths=2").out
    assert "#####" in shown and "--log-batch-size 8KiB --log-writes-in-flight 2" in shown
    log("format", device)


def test_long_work_shows_its_progress_on_a_terminal(sandbox):
    screen, terminal = pty.openpty()
    command = [program("spin-admin"), "log", "bench", sandbox.directory, "--size=16MiB",
               "--time=200ms", "--batch-sizes=4KiB", "--depths=1,2", "--json"]
    with open(screen, "rb", buffering=0) as shown, open(terminal, "wb") as stderr:
        done = subprocess.run(words(command), stdout=subprocess.PIPE, stderr=stderr, check=True,
                              env=environment(), timeout=PATIENCE)
        os.set_blocking(screen, False)
        wait_until(lambda: b" of 4 (" in (shown.read(4096) or b""), "a line of progress")
    assert len(json.loads(done.stdout)["trials"]) == 4
