"""`spin-admin transport`, with both ends on this machine."""

import re

from harness.processes import program, run


def measure(sandbox, host, *flags):
    """Runs a short benchmark, checks its report, and returns it by frame size."""
    admin = program("spin-admin")
    server = sandbox.spawn("responder", admin, "transport", "serve", f"{host}:0", *flags)
    server.await_output("Ctrl-C")
    address = re.search(r" at (\S+);", server.output())[1]
    report = run(admin, "transport", "bench", address, *flags, "--sizes=64,64KiB", "--time=100ms",
                 "--timeout=60s", "--in-flight=64", "--json").json()
    server.kill()
    assert f"--transport={report['transport']}" in flags
    sizes = {entry["frame_bytes"]: entry for entry in report["sizes"]}
    assert list(sizes) == [64, 65536]
    for entry in sizes.values():
        assert 0 < entry["latency_p50_us"] <= entry["latency_p99_us"]
        assert entry["mib_per_second"] > 0
    return sizes
