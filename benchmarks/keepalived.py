"""The baseline: keepalived's VRRPv3 failover between two network namespaces. Needs root."""

import contextlib
import ctypes
import os
import random
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

CONFIG = """
global_defs {{
    vrrp_version 3
}}
vrrp_instance bench {{
    state BACKUP
    interface veth{n}
    virtual_router_id 7
    priority {priority}
    advert_int {interval_s}
    virtual_ipaddress {{
        192.0.2.9/24
    }}
}}
"""
VRRP, EVERY_PROTOCOL, CLONE_NEWNET = 112, 3, 0x40000000
PRIORITIES = {1: 254, 2: 253}


def _ip(command):
    subprocess.run(["ip", *command.split()], check=True)


def _sniffer(namespace):
    setns = ctypes.CDLL(None).setns
    with open("/proc/self/ns/net") as home, open(f"/run/netns/{namespace}") as there:
        if setns(there.fileno(), CLONE_NEWNET):
            raise OSError("cannot enter the namespace")
        try:
            return socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(EVERY_PROTOCOL))
        finally:
            setns(home.fileno(), CLONE_NEWNET)


def _advert(sniffer, priority):
    """When the next advert with this priority was seen."""
    deadline = time.monotonic() + 20
    while time.monotonic() < deadline:
        packet, (_, protocol, *_) = sniffer.recvfrom(2048)
        if protocol == 0x0800 and packet[9] == VRRP and packet[22] == priority:
            return time.monotonic()
    raise TimeoutError("keepalived sent no advert")


def _drain(sniffer):
    sniffer.setblocking(False)
    with contextlib.suppress(BlockingIOError):
        while sniffer.recv(2048):
            pass
    sniffer.settimeout(20)


def failover_times(interval_ms, kills):
    """Seconds from SIGKILL of the master's VRRP process to the backup's first advert."""
    spaces, running = {n: f"hotpair-bench-{os.getpid()}-{n}" for n in PRIORITIES}, {}
    with contextlib.ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        for space in spaces.values():
            _ip(f"netns add {space}")
            cleanup.callback(_ip, f"netns del {space}")
        _ip(f"link add veth1 netns {spaces[1]} type veth peer name veth2 netns {spaces[2]}")

        def start(n):
            files = [
                "-f",
                f"{folder}/{n}.conf",
                "-p",
                f"{folder}/{n}.pid",
                "-r",
                f"{folder}/{n}.vrrp",
            ]
            command = ["ip", "netns", "exec", spaces[n], "keepalived", "-n", "-P", "-R", *files]
            running[n] = subprocess.Popen(command, process_group=0)

        def end(n):
            with contextlib.suppress(ProcessLookupError):
                os.killpg(running[n].pid, signal.SIGKILL)
            running[n].wait()
            for suffix in ("pid", "vrrp"):
                (folder / f"{n}.{suffix}").unlink(missing_ok=True)

        for n, priority in PRIORITIES.items():
            _ip(f"-n {spaces[n]} addr add 192.0.2.{n}/24 dev veth{n}")
            _ip(f"-n {spaces[n]} link set veth{n} up")
            text = CONFIG.format(n=n, priority=priority, interval_s=interval_ms / 1000)
            (folder / f"{n}.conf").write_text(text)
            start(n)
            cleanup.callback(end, n)
        sniffer, times = cleanup.enter_context(_sniffer(spaces[2])), []
        for _ in range(kills):
            _drain(sniffer)
            for _ in range(5):
                _advert(sniffer, PRIORITIES[1])
            time.sleep(random.uniform(0, interval_ms / 1000))
            victim = int((folder / "1.vrrp").read_text())
            _drain(sniffer)
            killed_at = time.monotonic()
            os.kill(victim, signal.SIGKILL)
            times.append(_advert(sniffer, PRIORITIES[2]) - killed_at)
            end(1)
            start(1)
        return times
