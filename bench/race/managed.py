"""The managed heap's entrants, and how its benchmarks are run."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from race.allocators import GLIBC, OURS, Allocator
from race.benchmark import Runner, own_program
from race.launcher import FAULTS, PEAK_RSS, TIME, Launcher, Run

MANAGED, WITH_THREAD, COPYING, PAC_GC, BDWGC = "managed", "managed_thread", "copying", "pac_gc", "bdwgc"

SHARE = "% of time in collection"
MACHINE_STALL = "the machine's own worst stall ms"

SCHEME_PROGRAMS = Path(__file__).resolve().parents[1] / "scheme/programs"


def entrants_named(allocators: dict[str, Allocator], *names: str) -> list[Allocator]:
    return [replace(allocators[GLIBC if name == BDWGC else OURS], name=name, is_rival=name == PAC_GC) for name in names]


def alone(allocators: dict[str, Allocator]) -> list[Allocator]:
    return entrants_named(allocators, MANAGED)


def against_pac_gc(allocators: dict[str, Allocator]) -> list[Allocator]:
    return entrants_named(allocators, MANAGED, WITH_THREAD, PAC_GC)


def against_both(allocators: dict[str, Allocator]) -> list[Allocator]:
    return entrants_named(allocators, MANAGED, WITH_THREAD, PAC_GC, BDWGC)


def schemes(allocators: dict[str, Allocator]) -> list[Allocator]:
    return entrants_named(allocators, MANAGED, COPYING, PAC_GC, BDWGC)


def built_for_entrant(stem: str, *arguments: object) -> Runner:
    def run(launcher: Launcher) -> Run:
        build = OURS if launcher.allocator.name == PAC_GC else launcher.allocator.name
        return own_program(f"{stem}_{build}", *arguments)(launcher)

    return run


def scheme(name: str) -> Runner:
    return lambda launcher: launcher.run(
        [launcher.programs / f"scheme/scheme_{launcher.allocator.name}", "--figures", SCHEME_PROGRAMS / f"{name}.scm"]
    )


def stalls(*arguments: object) -> Runner:
    """The machine's own stalls are watched for straight after the managed heap's run, and for as long."""

    def run(launcher: Launcher) -> Run:
        result = built_for_entrant("churn", *arguments)(launcher)
        if launcher.allocator.name == MANAGED:
            floor = own_program("stall_floor", result.figures[TIME])(launcher)
            result.figures[MACHINE_STALL] = floor.figures["worst stall ms"]
        return result

    return run


def moving(*ways: str) -> Runner:
    """Each way has a heap and a process of its own. Only the figures that it prints count, as most of it is set-up."""

    def run(launcher: Launcher) -> Run:
        figures = {name: value for way in ways for name, value in own_program("moving", way)(launcher).figures.items()}
        return Run({name: value for name, value in figures.items() if name not in (TIME, PEAK_RSS, FAULTS)}, "")

    return run


def thread_scaling(launcher: Launcher) -> Run:
    """Two processes share nothing, and so show the most that the machine allows two threads."""

    def seconds(threads: int) -> float:
        return built_for_entrant("mutators", "apart", threads)(launcher).figures[TIME]

    one, two = seconds(1), seconds(2)
    with ThreadPoolExecutor() as pool:
        apart = max(pool.map(seconds, (1, 1)))
    times = {"threads": two, "processes": apart}
    return Run({f"throughput of 2 {name} ÷ of 1": 2 * one / time for name, time in times.items()}, "")
