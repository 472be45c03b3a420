"""Programs that are linked to libgc, on Debian's and on ours."""

import subprocess
from dataclasses import replace
from pathlib import Path

from race.allocators import GLIBC, OURS, Allocator, BenchError
from race.benchmark import Runner
from race.launcher import Launcher, Run

BDWGC = "bdwgc"


def entrants(allocators: dict[str, Allocator]) -> list[Allocator]:
    """The first is what `pacmalloc run --libgc` gives. The second leaves malloc to glibc, as the third does."""
    folder = (("LD_LIBRARY_PATH", str(allocators[OURS].library.resolve().parent / "shim/libgc")),)
    return [
        replace(allocators[OURS], tuning=folder),
        replace(allocators[GLIBC], name="collector-only", tuning=folder),
        replace(allocators[GLIBC], name=BDWGC),
    ]


def client(*command: object, marks_in_parallel: bool = True) -> Runner:
    """Guile keeps what it has compiled beside the benchmarks' programs."""

    def run(launcher: Launcher) -> Run:
        needs_markers = marks_in_parallel and launcher.allocator.name == BDWGC
        preload = str(launcher.programs / "libparallel_marking.so") if needs_markers else ""
        return launcher.run(command, {"XDG_CACHE_HOME": str(launcher.programs / "cache")}, also_preload=preload)

    return run


def crystal(source: Path, *arguments: object) -> Runner:
    """Compiles it in the warm-up."""

    def run(launcher: Launcher) -> Run:
        program = launcher.programs / source.stem
        if not program.exists() or program.stat().st_mtime < source.stat().st_mtime:
            if subprocess.run(["crystal", "build", "--release", "-o", program, source], check=False).returncode != 0:
                raise BenchError(f"cannot compile {source}")
        return client(program, *arguments)(launcher)

    return run
