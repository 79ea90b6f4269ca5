"""What a link really carries, from the counters of interfaces that carry nothing else.

The sensors and the concentrator each get a network namespace, joined by a veth pair for each
latency. It needs `ip`, `nsenter`, and root or user namespaces.
"""

import ctypes
import subprocess
import sys
import tempfile
from pathlib import Path

import click
import numpy as np

from benchmarks.fleet.load import Load, fleet
from benchmarks.fleet.rig import Hub, issue_keys
from benchmarks.fleet.tapes import LATENCIES, RAW_BYTES_PER_SECOND

_SENSORS = 4  # on each pair
_ETHERNET_BYTES = 14  # the counters include it; a mobile link has its own framing
_CLONE_NEWNET = 0x40000000


@click.command()
@click.option("--seconds", type=click.IntRange(1), default=60, show_default=True)
@click.option(
    "--no-timestamps", is_flag=True, help="Set net.ipv4.tcp_timestamps = 0 at the sensors."
)
@click.option("--isolated", is_flag=True, hidden=True)
def command(seconds, no_timestamps, isolated):
    """Bytes of IP packets for one sensor, both ways, beside the codec's."""
    if not isolated:
        again = [sys.executable, "-m", "benchmarks.fleet", *sys.argv[1:], "--isolated"]
        sys.exit(subprocess.call(["unshare", "--map-root-user", "--net", *again]))
    if Path("/proc/net/route").read_text().count("\n") > 1:
        raise click.ClickException("this is not a new network namespace")
    if no_timestamps:
        Path("/proc/sys/net/ipv4/tcp_timestamps").write_text("0")
    groups = [fleet(_SENSORS, latency, prefix=f"s{latency}-") for latency in LATENCIES]
    players = [player for group in groups for player in group]
    with tempfile.TemporaryDirectory() as folder, Load(players) as load:
        keys = issue_keys(Path(folder), [player.name for player in players])
        flags = ("--keys", "keys", "--archive", "archive", "--http", "off")
        with Hub(Path(folder), *flags, listen="tcp://0.0.0.0:0", preexec_fn=_isolate) as hub:
            for number, group in enumerate(groups):
                host = _lay_cable(number, hub.process.pid)
                load.dial(hub.listen.replace("0.0.0.0", host), keys, group)
            load.until(lambda player: player.sender.welcomed)
            opening = sum(_counters()["cable0"][::2]) / _SENSORS
            load.begin()
            before = _totals(groups)
            load.run(seconds)
            rates = (_totals(groups) - before) / seconds / _SENSORS
    for latency, (codec, down, downs, up, ups) in zip(LATENCIES, rates, strict=True):
        print(f"{latency:g} s of latency")
        for what, rate in (("frames", codec), ("wire", up + down)):
            print(f"  {what:6} {rate:7.1f} B/s, a ratio of {RAW_BYTES_PER_SECOND / rate:,.0f}")
        for what, rate, packets in (("up", up, ups), ("down", down, downs)):
            print(f"  {what:6} {rate:7.1f} B/s in {packets:.1f} packets")
    print(f"connecting takes {opening:.0f} bytes")


def _isolate():
    if ctypes.CDLL(None).unshare(_CLONE_NEWNET):
        raise OSError("cannot make a network namespace")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)


def _lay_cable(number, pid):
    """Returns the far end's address. With one MAC address at both ends there need be no ARP."""
    name, there = f"cable{number}", f"nsenter --target {pid} --net "
    lines = [f"ip link add {name} type veth peer name {name} netns {pid}"]
    for prefix, host in (("", 1), (there, 2)):
        lines += [
            f"{prefix}ip link set {name} address 02:00:00:00:00:01 arp off addrgenmode none",
            f"{prefix}ip address add 192.0.2.{4 * number + host}/30 dev {name}",
            f"{prefix}ip link set {name} up",
        ]
    for line in lines:
        subprocess.run(line.split(), check=True)
    return f"192.0.2.{4 * number + 2}"


def _counters():
    """For each interface: IP bytes and packets received, and the same sent."""
    counters = {}
    for line in Path("/proc/net/dev").read_text().splitlines()[2:]:
        name, _, text = line.partition(":")
        down, downs, *_, up, ups = map(int, text.split()[:10])
        counters[name.strip()] = (
            down - _ETHERNET_BYTES * downs,
            downs,
            up - _ETHERNET_BYTES * ups,
            ups,
        )
    return counters


def _totals(groups):
    coded, counters = [sum(player.frame_bytes for player in group) for group in groups], _counters()
    return np.array([(size, *counters[f"cable{number}"]) for number, size in enumerate(coded)])
