"""/metrics, /healthz, /readyz and the example alert rules."""

import contextlib
import json
import re
import select
import socket

import pytest

from harness.machine import Namespace, thread_stopped
from harness.metrics import Metrics, fetch, page
from harness.nodes import Node
from harness.processes import PATIENCE, ROOT, endpoint, run, wait_until

ALERTS = ROOT / "tools/packaging/alerts.yml"


def test_promtool_is_content_and_the_rules_and_the_manual_name_real_metrics(make_cluster):
    metrics = Metrics(make_cluster(peer_timeout="20s", log_stall_timeout="60s").leader())
    run("promtool", "check", "metrics", stdin=metrics.text)
    run("promtool", "check", "rules", ALERTS)

    in_rules = set(re.findall(r"\bspinnaker_\w+", ALERTS.read_text()))
    assert len(in_rules) > 10 and in_rules - {name for name, _, _ in metrics.samples} == set()
    manual = (ROOT / "docs/monitoring.md").read_text().partition("## Metrics")[2].split("\n## ")[0]
    listed = {name for row in re.findall(r"^\| (`.*?) \|", manual, re.M)
              for name in re.findall(r"`(\w+)`", row)}
    assert listed == {name.removeprefix("spinnaker_") for name in metrics.families}


def test_the_rules_fire_for_a_range_without_a_leader_and_for_no_other(sandbox):
    def series(node, range_id, values):
        labels = f'job="spinnaker",instance="{node}",range="{range_id}"'
        return {"series": f"spinnaker_range_leader{{{labels}}}", "values": values}
    alert = {"exp_labels": {"job": "spinnaker", "range": "2", "severity": "critical"},
             "exp_annotations": {
                 "summary": "Range 2 takes no writes. Run spin-admin cluster status."}}
    scenario = sandbox.directory / "scenario.json"
    scenario.write_text(json.dumps({"rule_files": [str(ALERTS)], "tests": [{
        "interval": "1m",
        "input_series": [series("a", 1, "1 0 0 0"), series("b", 1, "0 1 1 1"),
                         series("a", 2, "1 0 0 0"), series("b", 2, "0 0 0 0")],
        "alert_rule_test": [{"eval_time": "3m", "alertname": "SpinnakerRangeHasNoLeader",
                             "exp_alerts": [alert]}]}]}))
    run("promtool", "test", "rules", scenario)


@pytest.mark.sanitized
def test_requests_commits_and_forces_are_counted(standalone_node):
    assert Metrics(standalone_node)("request_duration_seconds_count") == 0
    standalone_node.put("first", "opens the epoch")
    before = Metrics(standalone_node)
    standalone_node.load({f"key{i}": "v" * 100 for i in range(500)})
    standalone_node.cli("put", "key1", "c", "v", "--if-version", 999999, status=3)
    assert standalone_node.get("key1")
    after = Metrics(standalone_node)

    def gain(name, **labels):
        return after(name, **labels) - before(name, **labels)
    assert gain("log_batch_records_sum") == 501
    # A client that is starved of the processor may send a request again.
    assert (501 <= gain("commit_duration_seconds_count")
            <= gain("request_duration_seconds_count", kind="write") < 1002)
    assert 1 <= gain("request_duration_seconds_count", kind="get") < 10
    assert gain("request_duration_seconds_count") == gain("replies_total")
    assert gain("replies_total", outcome="conflict") in (1, 2)
    assert 0 < gain("log_force_duration_seconds_count") == gain("log_batch_records_count") < 501
    assert gain("log_force_duration_seconds_sum") > 0
    assert (gain("request_duration_seconds_sum", kind="write")
            >= gain("commit_duration_seconds_sum") > 0)
    assert gain("log_batch_bytes_sum") > 50_000 < gain("memtable_bytes")
    assert 50_000 < after("log_used_bytes") < after("log_full_bytes") < after("log_capacity_bytes")

    standalone_node.admin("range", "flush")
    flushed = Metrics(standalone_node)
    assert (flushed("sstables"), flushed("flushes_total")) == (1, after("flushes_total") + 1)


def test_memory_and_compaction_debt_follow_the_data(new_node):
    new_node.settings.update(memtable_size="64MiB", log_size="64MiB")
    before = Metrics(new_node.start())("jemalloc_bytes", kind="allocated")
    new_node.load({f"key{i}": f"{i:x}" * 3000 for i in range(1000, 2000)})
    assert Metrics(new_node)("jemalloc_bytes", kind="allocated") > before + 4_000_000

    new_node.admin("range", "flush")
    new_node.admin("range", "compact")
    assert Metrics(new_node)("compaction_debt_bytes") == 0
    assert Metrics(new_node)("compactions_total") >= 1


def test_lag_links_elections_and_readiness_follow_a_failure(make_cluster):
    cluster = make_cluster(peer_timeout="4s", log_stall_timeout="60s")
    wait_until(lambda: all(page(node, "/readyz") == (200, "ok\n") for node in cluster.nodes),
               "every node to be ready")
    lost = cluster.leader()
    won = sum(Metrics(node)("elections_won_total") for node in cluster.others(lost))
    lost.kill()
    leader = cluster.leader(other_than=lost)
    [follower] = cluster.others(lost, leader)
    leader.load({f"A{i}": "v" * 100 for i in range(200)})

    metrics = Metrics(leader)
    assert (metrics("range_leader", range=1), Metrics(follower)("range_leader", range=1)) == (1, 0)
    assert metrics("follower_lag_records", range=1, follower=lost.name) >= 200
    assert metrics("peer_up", peer=lost.name) == 0 < metrics("peer_links_lost_total")
    assert metrics("elections_total") > 0 and metrics("role_changes_total") > 0
    assert sum(Metrics(node)("elections_won_total") for node in (leader, follower)) > won
    assert Metrics(leader)("peer_sent_bytes_total") > 20_000
    assert Metrics(follower)("peer_received_bytes_total") > 20_000

    follower.kill()
    wait_until(lambda: "range 1 has no leader" in page(leader, "/readyz")[1], "it to resign")
    assert (page(leader, "/readyz")[0], page(leader, "/healthz")[0]) == (503, 200)
    assert (Metrics(leader)("ready"), Metrics(leader)("range_has_leader", range=1)) == (0, 0)

    cluster.start()
    wait_until(lambda: page(lost, "/readyz")[0] == 200, "the lost node to be ready")
    wait_until(lambda: Metrics(cluster.leader())("follower_lag_records", range=1) == 0, "no lag")


def test_a_stuck_shard_fails_healthz_until_it_moves_again(new_node):
    new_node.settings.update(shards=2, health_timeout="200ms")
    new_node.start()
    wait_until(lambda: page(new_node, "/healthz") == (200, "ok\n"), "health")
    with thread_stopped(new_node.process, "spin-shard"):
        for path in ("/healthz", "/readyz"):
            status, text = page(new_node, path)
            assert status == 503 and "a shard has not answered" in text
        assert Metrics(new_node)("healthy") == 0
    wait_until(lambda: Metrics(new_node)("healthy") == 1, "health to return")


def test_a_node_that_is_starting_is_alive_and_not_ready(sandbox):
    node = Node(sandbox, "n1", name="n1", zookeeper=sandbox.address())
    node.launch()
    node.process.await_output("metrics are at")
    assert page(node, "/healthz")[0] == 200
    assert page(node, "/readyz") == (503, "the node is starting\n")
    run("promtool", "check", "metrics", stdin=Metrics(node).text)


def test_an_address_that_was_asked_for_must_be_free(sandbox, standalone_node):
    second = Node(sandbox, "second")
    taken = standalone_node.settings["metrics_listen"]
    assert f"--metrics-listen: cannot listen on {taken}" in second.refusal(metrics_listen=taken)
    assert "--metrics-listen" in second.refusal(metrics_listen="7402")
    assert not second.data_dir.exists()


def test_nodes_on_one_host_do_not_fight_over_the_default_address(sandbox):
    host = Namespace(sandbox, "net", "host")
    host.run("ip", "link", "set", "lo", "up")
    outputs = []
    for name, address in (("off", "off"), ("first", None), ("second", None)):
        node = Node(sandbox, name, metrics_listen=address)
        node.prefix = host.prefix
        node.start()
        node.process.await_output("starting as process")
        outputs.append(node.process.output())
    assert "metrics" not in outputs[0].replace(str(sandbox.directory), "")
    assert "metrics are at http://127.0.0.1:7402/metrics" in outputs[1]
    assert "going on without metrics" in outputs[2]


@pytest.mark.sanitized
def test_a_request_gets_one_plain_page_whatever_it_asks_for(standalone_node):
    def exchange(request):
        address = endpoint(standalone_node.settings["metrics_listen"])
        with socket.create_connection(address, PATIENCE) as client:
            client.sendall(request)
            return client.makefile("rb").read()

    answer = exchange(b"GET /healthz?x=1 HTTP/1.1\r\nHost: n\r\nRange: bytes=0-0,1-1\r\n"
                      b"Accept-Encoding: gzip, br\r\nCookie: " + b"c" * 3000 + b"\r\n\r\n")
    assert answer.startswith(b"HTTP/1.1 200") and answer.endswith(b"\r\n\r\nok\n")
    # The body never comes, so an answer shows that the node did not wait for it.
    assert exchange(b"GET /healthz HTTP/1.1\r\n\r\n").startswith(b"HTTP/1.1 200")
    answer = exchange(b"POST /metrics HTTP/1.1\r\nHost: n\r\nContent-Length: 9999999999\r\n\r\n")
    assert answer.startswith(b"HTTP/1.1 405") and b"\r\nAllow: GET, HEAD\r\n" in answer


@pytest.mark.sanitized
def test_a_client_that_trickles_its_request_is_cut_off(standalone_node):
    address = endpoint(standalone_node.settings["metrics_listen"])
    with socket.create_connection(address, PATIENCE) as client:
        client.sendall(b"GET /healthz HTTP/1.1\r\nPadding: ")
        with contextlib.suppress(ConnectionError):
            for _ in range(600):  # Far too few bytes to reach the limit on size.
                client.sendall(b"x")
                if select.select([client], [], [], 0.1)[0]:
                    break
            else:
                pytest.fail("the node is still listening")
            assert client.recv(100) == b""


@pytest.mark.sanitized
def test_bad_requests_are_refused_and_idle_clients_hold_nothing_up(standalone_node):
    address = standalone_node.settings["metrics_listen"]
    assert fetch(address, "/") == (404, "there is no such page; try /healthz /metrics /readyz\n")
    assert fetch(address, "/metrics", "DELETE")[0] == 405
    assert fetch(address, "/healthz", "HEAD") == (200, "")

    for request in (b"\x00\xff nonsense\r\n\r\n",
                    b"GET /healthz HTTP/1.1\r\n" + b"Padding: many headers\r\n" * 300 + b"\r\n"):
        with socket.create_connection(endpoint(address), PATIENCE) as client:
            client.sendall(request)
            answer = b""
            with contextlib.suppress(ConnectionResetError):
                answer = client.recv(100)
            assert answer == b"" or answer.startswith((b"HTTP/1.1 400", b"HTTP/1.1 431"))

    with contextlib.ExitStack() as idle:
        for _ in range(5):
            idle.enter_context(socket.create_connection(endpoint(address)))
        assert page(standalone_node, "/healthz")[0] == 200
        standalone_node.stop()
