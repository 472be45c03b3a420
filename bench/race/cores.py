"""Predicts how many cores a scenario could keep busy, from what two cores are seen to have in common.

Whatever only one core at a time can use, and each needs for a share s of its time, can serve 1/s cores. That is so of
a lock, and of a cache line that is being written. bench/observers has the two builds of the library that measure them.
"""

import os
import re
import subprocess
from dataclasses import replace
from pathlib import Path

from race.allocators import BenchError
from race.benchmark import Runner
from race.launcher import Figures, Launcher, Run

IN_LOCKS = "% of time in locks"
IN_COMMON_LOCK = "% in the busiest common lock"
BUSIEST_LINE = "of them to the busiest line"
CORES = "cores kept busy"
FIGURES = (IN_LOCKS, IN_COMMON_LOCK, "shared writes per 1000 calls", BUSIEST_LINE, CORES)

# Followed by a function's name, these start the names of the figures for single locks.
HELD_IN, COMMON_IN = "% held, taken in ", "% in common, taken in "

# Assumed: what it takes to move a cache line between two cores of a large machine.
TRANSFER_NS = 100

# A run of a fraction of a second cannot show a share much smaller than one in this many.
CORES_MAX = 1024

LOCK_LINE = re.compile(r"^lock: (\S+) (\S+) (\S+)$", re.MULTILINE)


def common_share(first: float, second: float) -> float:
    """A lock that only one core takes limits nothing, so a lock counts for as much as both cores hold it."""
    return 2 * min(first, second)


def cores_kept_busy(lock_share: float, line_writes_per_call: float, ns_per_call: float) -> float:
    line_share = line_writes_per_call * TRANSFER_NS / ns_per_call
    return 1 / min(max(lock_share, line_share, 1 / CORES_MAX), 1)


def function_at(library: Path, offset: str) -> str:
    """Several locks may be taken through helpers of one name, so an inlined function is given with its host."""
    command = ["addr2line", "--functions", "--inlines", "--exe", str(library), offset]
    names = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[::2]
    innermost = next((name for name in names if not name.startswith("lock_")), names[-1])
    return " in ".join(dict.fromkeys([innermost, names[-1]]))


def lock_figures(library: Path, output: str) -> Figures:
    """Of the locks that one function takes, the busiest stands for all."""
    locks = [(offset, float(first), float(second)) for offset, first, second in LOCK_LINE.findall(output)]
    functions = {offset: function_at(library, offset) for offset in {offset for offset, _, _ in locks}}
    figures = {IN_LOCKS: 100 * sum(first + second for _, first, second in locks), IN_COMMON_LOCK: 0.0}
    for offset, first, second in locks:
        held, common, function = 100 * (first + second), 100 * common_share(first, second), functions[offset]
        for name, share in ((HELD_IN + function, held), (COMMON_IN + function, common), (IN_COMMON_LOCK, common)):
            figures[name] = max(figures.get(name, 0), share)
    return figures


def observed(*arguments: object) -> Runner:
    def run(launcher: Launcher) -> Run:
        if len(os.sched_getaffinity(0)) < 2:
            raise BenchError("this needs two processors")

        def run_on(library: Path) -> Run:
            if not library.is_file():
                raise BenchError(f"there is no {library.name}, which only gcc builds")
            allocator = replace(launcher.allocator, library=Path(library.name))
            command = [launcher.programs / "scenarios", *arguments]
            # By name, since LD_PRELOAD cannot quote a space in a path.
            return replace(launcher, allocator=allocator).run(command, {"LD_LIBRARY_PATH": str(library.parent)})

        timing_library = launcher.programs / "libobserved_locks.so"
        timed, counted = run_on(timing_library), run_on(launcher.programs / "libobserved_writes.so")
        figures = {**counted.figures, **timed.figures, **lock_figures(timing_library, timed.output)}
        cores = cores_kept_busy(figures[IN_COMMON_LOCK] / 100, figures[BUSIEST_LINE] / 1000, figures["ns per call"])
        return Run({**figures, CORES: cores}, "")

    return run
