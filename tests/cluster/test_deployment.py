"""docs/deployment.md, followed word for word: the package, systemd, an ensemble, TLS, passwords."""

import contextlib
import re
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.hosts import Host
from harness.installation import build_package
from harness.machine import Network, attempt, loop_device
from harness.processes import ROOT, run, wait_until


@pytest.fixture
def hosts(sandbox):
    network = Network(sandbox)
    with contextlib.ExitStack() as stack:
        booted = [Host(sandbox, network, stack, f"n{number}") for number in (1, 2, 3)]
        yield booted
        print(*(host.messages("spinnaker")[-2500:] for host in booted), sep="\n")


def blocks(page):
    return re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


def follow(block, hosts):
    """Returns what the first machine printed."""
    count = {"# On each machine:": 3, "# On the first machine:": 1}[block.splitlines()[0]]
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(lambda i: hosts[i].shell(block.replace("\nID=1\n", f"\nID={i + 1}\n")),
                             range(count)))[0].out


def main_pid(host):
    return int(host.shell("systemctl show --value --property=MainPID spinnaker").out)


@pytest.mark.parametrize("log, matches", [
    ("/dev/disk/by-id/nvme-EXAMPLE", True), ("$1", True), ("/dev/another", False)])
def test_the_udev_rule_finds_the_log_device_by_a_link_or_by_its_own_name(sandbox, log, matches):
    [rule] = re.findall(r"^install .*/udev/.*?^END$", "".join(blocks("deployment.md")), re.M | re.S)
    attempt("a mount namespace", "unshare", "--mount", "true")
    with loop_device(sandbox.directory / "log.img", 1 << 20) as device:
        done = run("unshare", "--mount", "bash", "-euc", f"""
for hidden in /dev /run /etc/udev /usr/lib/udev/rules.d; do mount -t tmpfs empty $hidden; done
ln -s /proc/self/fd/0 /dev/stdin
echo 'SYMLINK+="disk/by-id/nvme-EXAMPLE"' >/usr/lib/udev/rules.d/60-links.rules
LOG={log}
{rule.replace('OWNER="spinnaker"', 'OWNER="nobody"')}
SYSTEMD_LOG_LEVEL=debug udevadm test "/sys/block/${{1#/dev/}}"
""", "bash", device)
    assert bool(re.search(r"99-spinnaker.rules:\d+.* OWNER", done.err)) == matches, done.err


def test_a_newcomer_deploys_restarts_and_removes_a_cluster(sandbox, hosts):
    install, zookeeper, keys, start, check = blocks("deployment.md")
    first = hosts[0]
    package = build_package(sandbox.directory)
    for host in hosts:
        shutil.copy(package, host.root / "root")
    for block in (install, zookeeper, keys):
        follow(block, hosts)
    for number, host in enumerate(hosts, 1):
        shutil.copytree(first.root / f"root/keys/n{number}", host.root / "etc/spinnaker")
    follow(start, hosts)
    printed = follow(check, hosts)
    assert "is healthy" in printed and printed.endswith("\nhello\nok\n")

    status = (first.root / f"proc/{main_pid(first)}/status").read_text()
    assert re.search(r"^Uid:\s+[1-9]", status, re.M) and re.search(r"^Seccomp:\s+2", status, re.M)
    assert "rdma-hw.target" in first.shell("systemctl show --property=After spinnaker").out
    assert first.shell("env -u SPIN_USER -u SPIN_PASSWORD_FILE spin-cli get greeting text",
                       status=2).out == ""

    [restart] = [block for block in blocks("runbook.md") if "systemctl restart" in block]
    before = main_pid(first)
    first.shell("systemctl reload spinnaker")
    wait_until(lambda: "reloaded" in first.messages("spinnaker"), "the reload")
    assert main_pid(first) == before
    first.shell(restart)
    assert main_pid(first) != before

    # One machine loses its node and its ZooKeeper server. systemd brings back the node.
    crashed = main_pid(hosts[1])
    hosts[1].shell(f"systemctl stop zookeeper; kill -KILL {crashed}")
    first.shell("spin-cli --timeout 2m put Z text again")
    wait_until(lambda: main_pid(hosts[1]) not in (0, crashed), "systemd to restart the node")
    first.shell("spin-admin cluster status --wait 2m && spin-admin cluster check --timeout 2m")

    hosts[2].shell("apt-get purge -y spinnaker")
    assert "stopping on a signal" in hosts[2].messages("spinnaker")
    assert not (hosts[2].root / "usr/bin/spinnaker").exists()
    assert (hosts[2].root / "var/lib/spinnaker/IDENTITY").exists()
    assert first.shell("spin-cli --timeout 2m get Z text").out == "again\n"
