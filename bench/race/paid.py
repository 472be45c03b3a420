"""Measures the memory that a program costs its machine, which can be far more than its RSS.

A huge page of which a part was discarded leaves RSS at once, but stays whole until the kernel splits it. It is still on
the kernel's lists of anonymous memory. So a program's cost is how much shorter those lists get when it ends.
"""

import errno
import os
import re
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

from race.allocators import RunFailed
from race.benchmark import Runner
from race.launcher import Launcher, Run
from race.turns import Process

RSS = "RSS MiB"
PSS = "sum of PSS MiB"
PAID = "paid MiB"

MIB = 1 << 20

# Seconds between looks at something that gives no notice.
POLL = 0.002


def total(text: str, *fields: str) -> int:
    return sum(int(value) for name, value in re.findall(r"^(\S+?):?\s+(\d+)", text, re.MULTILINE) if name in fields)


@cache
def cgroup_statistics(membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> Path | None:
    """Of this process's memory cgroup, in either version. A container may see its own at the root of the mount."""
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        for folder in (root / controllers / path.lstrip("/"), root / controllers):
            if os.access(folder / "memory.stat", os.R_OK):
                return folder / "memory.stat"
    return None


def anonymous_bytes(statistics: Path | None) -> int:
    """In the cgroup, which fewer other programs disturb, or else in the machine."""
    if not statistics:
        return 1024 * total(Path("/proc/meminfo").read_text(), "Active(anon)", "Inactive(anon)", "Unevictable")
    text = statistics.read_text()
    prefix = "total_" if "total_active_anon" in text else ""  # version 1 counts descendants only there
    return total(text, *(prefix + name for name in ("active_anon", "inactive_anon", "unevictable")))


def followers(leader: int) -> list[Path]:
    """The live processes of a group but for its leader, which is the harness's."""
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(ProcessLookupError, FileNotFoundError):
            pid = int(folder.name)
            if pid != leader and os.getpgid(pid) == leader and "\nState:\tZ" not in (folder / "status").read_text():
                found.append(folder)
    return found


class Meter:
    """Reads once while a program stands still, and again when it has ended."""

    def __init__(self) -> None:
        self._leader = 0
        self._held = 0
        self._figures: dict[str, float] = {}

    def read(self, leader: int) -> None:
        processes = followers(leader)
        text = "".join((each / name).read_text() for each in processes for name in ("smaps_rollup", "status"))
        self._leader = leader
        self._figures = {RSS: total(text, "Anonymous") / 1024, PSS: total(text, "Pss") / 1024}
        # Page tables and pages given up with MADV_FREE are paid for too, but are not on those lists.
        self._held = anonymous_bytes(cgroup_statistics()) + 1024 * total(text, "VmPTE", "LazyFree")

    def add_figures(self, run: Run) -> Run:
        while followers(self._leader):
            time.sleep(POLL)
        paid = max(self._held - anonymous_bytes(cgroup_statistics()), 0)
        return Run({**run.figures, **self._figures, PAID: paid / MIB}, run.output)


def metered_scenario(*arguments: object) -> Runner:
    """The scenario stands still by reading from a named pipe: see report_footprint."""

    def run(launcher: Launcher) -> Run:
        meter = Meter()

        def read_when_still(leader: Process) -> str:
            while leader.poll() is None:
                try:
                    writer = os.open(pipe, os.O_WRONLY | os.O_NONBLOCK)
                except OSError as error:
                    if error.errno != errno.ENXIO:
                        raise
                    time.sleep(POLL)
                    continue
                with open(writer, "wb"):
                    meter.read(leader.pid)
                return ""
            raise RunFailed("the scenario never stood still to be measured")

        with tempfile.TemporaryDirectory() as scratch:
            pipe = f"{scratch}/meter"
            os.mkfifo(pipe)
            command = [launcher.programs / "scenarios", *arguments]
            return meter.add_figures(launcher.run(command, {"BENCH_METER": pipe}, client=read_when_still))

    return run


def least_address_space(*arguments: object) -> Runner:
    """Searches for the least RLIMIT_AS under which a scenario of over 64 MiB ends well, to within 2%."""

    def run(launcher: Launcher) -> Run:
        too_small, enough = 64.0 * MIB, float(1 << 44)
        while enough > 1.02 * too_small:
            limit = (too_small * enough) ** 0.5
            try:
                launcher.run(["prlimit", f"--as={limit:.0f}", "--core=0", launcher.programs / "scenarios", *arguments])
                enough = limit
            except RunFailed:
                too_small = limit
        return Run({"least RLIMIT_AS MiB": enough / MIB}, "")

    return run
