"""haproxy and PostgreSQL under a load generator that runs on glibc."""

import os
import re
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from race import paid
from race.allocators import RunFailed
from race.launcher import Figures, Launcher, Run
from race.redis import free_port
from race.turns import Process

PER_REQUEST = "time per request µs"

# Seconds between readings of the memory. Each takes the server's processes a moment.
READING_PERIOD = 0.25

HAPROXY_CONFIGURATION = """
global
    nbthread 2
    maxconn 1000
defaults
    mode http
    timeout connect 10s
    timeout client 10s
    timeout server 10s
listen proxy
    bind 127.0.0.1:{proxy}
    http-request set-header X-Request %[uuid]
    server origin 127.0.0.1:{origin}
frontend origin
    bind 127.0.0.1:{origin}
    http-request return status 200 content-type text/plain string {body}
"""

# PostgreSQL refuses to run as root. In a user namespace root has another number, and can still read the library.
AS_NO_ROOT = ["unshare", "--map-user=1000", "--map-group=1000"] if os.geteuid() == 0 else []


def children(pid: int) -> list[int]:
    return [int(word) for path in Path(f"/proc/{pid}/task").glob("*/children") for word in path.read_text().split()]


def tree_pss(pid: int) -> float:
    """In MiB. PostgreSQL's processes leave their parent's group, and end at any time."""
    with suppress(ProcessLookupError, FileNotFoundError):
        own = paid.total(Path(f"/proc/{pid}/smaps_rollup").read_text(), "Pss") / 1024
        return own + sum(map(tree_pss, children(pid)))
    return 0


def run_tool(*command: object) -> None:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise RunFailed(f"{Path(str(command[0])).name} failed: {done.stderr[-500:]}")


def measure_load(server: int, command: Sequence[object]) -> Figures:
    """The command is wrk or pgbench."""
    memory = 0.0
    words = list(map(str, command))
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as load:
        while True:
            try:
                output = load.communicate(timeout=READING_PERIOD)[0]
                break
            except subprocess.TimeoutExpired:
                memory = max(memory, tree_pss(server))
    rate = re.search(r"^(?:Requests/sec:|tps =) +([\d.]+)", output, re.MULTILINE)
    if load.returncode != 0 or not rate or re.search("Non-2xx|Socket errors", output):
        raise RunFailed(f"{words[0]} failed: {output[-500:]}")
    return {PER_REQUEST: 1e6 / float(rate[1]), paid.PSS: memory}


def serve(
    launcher: Launcher, server: Sequence[object], prepare: Callable[[], None], load: Sequence[object], stop: int
) -> Run:
    """`prepare` fails until the server is ready."""
    figures: Figures = {}

    def drive(leader: Process) -> str:
        while leader.poll() is None:
            try:
                prepare()
            except (RunFailed, ConnectionRefusedError):
                time.sleep(0.02)
                continue
            (pid,) = children(leader.pid)
            try:
                figures.update(measure_load(pid, load))
            finally:
                os.kill(pid, stop)
            return ""
        raise RunFailed(f"{server[0]} ended early")

    launcher.run(server, client=drive)
    return Run(figures, "")


def haproxy(launcher: Launcher) -> Run:
    """It is its own origin server. It is killed, since version 2.6 can crash in a soft stop, on any allocator."""
    ports = {"proxy": free_port(), "origin": free_port()}
    load = ["wrk", "--threads=1", "--connections=200", "--duration=2", f"http://127.0.0.1:{ports['proxy']}/"]

    def knock() -> None:
        for port in ports.values():
            socket.create_connection(("127.0.0.1", port)).close()

    with tempfile.NamedTemporaryFile("w") as file:
        file.write(HAPROXY_CONFIGURATION.format(**ports, body="0123456789" * 100))
        file.flush()
        server = ["/usr/sbin/haproxy", "-db", "-f", file.name]
        return serve(replace(launcher, expected_status=128 + signal.SIGTERM), server, knock, load, signal.SIGTERM)


def postgresql_tools() -> Path:
    return max(Path("/usr/lib/postgresql").glob("*/bin/pgbench")).parent


def postgresql_version(launcher: Launcher) -> Run:
    return launcher.run([postgresql_tools() / "postgres", "--version"])


def postgresql(launcher: Launcher) -> Run:
    """pgbench's usual transactions, by a socket in a private directory."""
    tools = postgresql_tools()
    with tempfile.TemporaryDirectory() as folder:
        run_tool(*AS_NO_ROOT, tools / "initdb", "--no-sync", "--username=bench", "--auth=trust", f"{folder}/data")
        server = [*AS_NO_ROOT, tools / "postgres", "-D", f"{folder}/data", "-k", folder, "--listen_addresses=", "-F"]
        pgbench = [tools / "pgbench", "--host", folder, "--username=bench", "postgres"]
        load = [*pgbench, "--client=8", "--time=3"]
        return serve(launcher, server, lambda: run_tool(*pgbench, "--initialize", "--scale=4"), load, signal.SIGINT)
