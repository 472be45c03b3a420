"""Everything that can be raced. docs/benchmarks.md describes each entry."""

import json
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from race import redis
from race.allocators import GLIBC, OURS, BenchError
from race.entrants import HEAPTRACK, Entrants, collectors, counters_on, everyone, quarantines, samplers, tracers
from race.launcher import FAULTS, PEAK_RSS, TIME, Launcher, Run

INPUTS = Path(__file__).resolve().parents[1] / "inputs"

HEADLINE_GROUP = "workloads"
LOCKS = "locks per 1000 calls"

Runner = Callable[[Launcher], Run]


@dataclass(frozen=True)
class Benchmark:
    group: str
    name: str
    run: Runner
    shown: tuple[str, ...]  # the figures for the table; if none are named, all
    entrants: Entrants = everyone
    baseline: str = ""  # if there is one, the figures are shown as ratios to that entrant's
    takes_turns: bool = False  # not for a program that times itself, or that is about what happens in time
    runs_max: int = 0  # for one that takes minutes, which then also has no warm-up


def program(*command: object, **variables: str) -> Runner:
    return lambda launcher: launcher.run(command, variables)


def scenario(*arguments: object) -> Runner:
    return lambda launcher: launcher.run([launcher.programs / "scenarios", *arguments])


def start_up_with_empty_library(launcher: Launcher) -> Run:
    variables = {"LD_LIBRARY_PATH": str(launcher.programs)} if " " in str(launcher.programs) else {}
    empty = "libempty.so" if variables else str(launcher.programs / "libempty.so")
    return launcher.run([launcher.programs / "scenarios", "start-up"], variables, also_preload=empty)


def ns_per_call(launcher: Launcher, *arguments: object) -> float:
    return scenario(*arguments)(launcher).figures["ns per call"]


def heap_scaling(launcher: Launcher) -> Run:
    """Both sides of a ratio are measured back to back, here and below."""
    ratio = ns_per_call(launcher, "live-heap", 500) / ns_per_call(launcher, "live-heap", 50)
    return Run({"time at 500 MiB ÷ at 50": ratio}, "")


def thread_scaling(launcher: Launcher) -> Run:
    """Two processes share nothing, and so show the most that the machine allows two threads."""
    one, two = ns_per_call(launcher, "threads", 1), ns_per_call(launcher, "threads", 2)
    with ThreadPoolExecutor() as pool:
        apart = max(pool.map(lambda _: ns_per_call(launcher, "threads", 1), range(2))) / 2
    return Run({"time of 2 threads ÷ of 1": two / one, "time of 2 processes ÷ of 1": apart / one}, "")


def count_instructions(launcher: Launcher) -> Run:
    """The difference between two runs leaves out all but the loop, whose own few instructions are included."""
    if launcher.verifies:
        scenario("pairs")(launcher)
    callgrind = ["valgrind", "--tool=callgrind", "--callgrind-out-file=/dev/null", "--log-fd=1"]

    def total(pairs: int) -> int:
        command = [*callgrind, launcher.programs / "scenarios", "pairs", pairs]
        return int(re.findall(r"Collected : (\d+)", replace(launcher, verifies=False).run(command).output)[0])

    try:
        return Run({"instructions": (total(200000) - total(100000)) / 100000}, "")
    except BenchError:
        if launcher.allocator.name == OURS:
            raise
        return Run({}, "")  # a peer may need more address space than valgrind has, and then its cell stays empty


def time_calls(launcher: Launcher) -> Run:
    run = launcher.run([launcher.programs / "calls", "--benchmark_format=json", "--benchmark_min_time=0.05"])
    return Run({f"{row['name']}, ns": row["real_time"] for row in json.loads(run.output)["benchmarks"]}, "")


def linked(stem: str, *arguments: object) -> Runner:
    """Each entrant has a program of its own, which need not call malloc."""
    return lambda launcher: replace(launcher, verifies=False).run(
        [launcher.programs / f"{stem}_{launcher.allocator.name}", *arguments]
    )


def churn(*arguments: object) -> Runner:
    return linked("churn", *arguments)


def expressions(heap: str) -> list[Benchmark]:
    runners = {f"depth-{depth}-on-{heap}": linked("expressions", depth) for depth in (6, 14)}
    return group("sharing", (TIME,), runners, entrants=counters_on(heap))


def group(name: str, shown: tuple[str, ...], runners: dict[str, Runner], **traits: Any) -> list[Benchmark]:
    return [Benchmark(name, benchmark, run, shown, **traits) for benchmark, run in runners.items()]


def scenarios(*names: str) -> dict[str, Runner]:
    return {name: scenario(name) for name in names}


REAL_PROGRAMS = {
    "python": program("/usr/bin/python3", INPUTS / "analyse.py", PYTHONMALLOC="malloc", PYTHONHASHSEED="0"),
    "sqlite": program("sqlite3", "-init", INPUTS / "orders.sql", ":memory:", ".quit"),
    "g++": program("g++", "-O1", "-frandom-seed=1", "-S", "-o-", INPUTS / "templates.cxx"),
    "redis": redis.run,
    "lua": program("lua5.4", INPUTS / "trees.lua"),
    "perl": program("perl", INPUTS / "words.pl", PERL_HASH_SEED="1"),
}

# g++ makes most of its memory itself, and in a child process, which heaptrack does not follow.
ALLOCATION_HEAVY = {name: run for name, run in REAL_PROGRAMS.items() if name != "g++"}

SYNTHETIC = scenarios("server", "pipeline", "mixed", "buffers")

CHURNS = {"trees": churn("tree", 1), "trees-2-threads": churn("tree", 2), "graph": churn("graph", 1)}

STALLS = {"stalls": churn("stalls", 512), "rewrite": churn("rewrite", 512)}
STALL_FIGURES = (
    "worst stall ms",
    *(f"stalls over {bound} ms" for bound in (1, 3, 10, 30, 100)),
    TIME,
    "processor time s",
    "peak memory MiB",
)

CATALOGUE = [
    *group(HEADLINE_GROUP, (TIME, PEAK_RSS, FAULTS), REAL_PROGRAMS, baseline=GLIBC, takes_turns=True),
    *group(HEADLINE_GROUP, (TIME, PEAK_RSS, FAULTS, LOCKS), SYNTHETIC, baseline=GLIBC),
    *group("footprint", ("RSS MiB",), scenarios("idle", "idle-shuffled", "quiet-threads", "sleeper", "replacement")),
    *group("footprint", ("RSS MiB",), {f"blocks-of-{size}": scenario("one-size", size) for size in (4368, 32)}),
    *group("footprint", ("RSS MiB", PEAK_RSS), {f"drift-from-{size}": scenario("drift", size) for size in (300, 225)}),
    *group("footprint", (TIME,), scenarios("regrow", "sparse-calloc")),
    *group("growth", ("ns per call",), {f"heap-{size}m": scenario("live-heap", size) for size in (50, 500)}),
    *group("growth", ("ns per call", LOCKS), {f"threads-{count}": scenario("threads", count) for count in (1, 2, 64)}),
    *group("growth", (), {"heap-scaling": heap_scaling, "thread-scaling": thread_scaling}),
    *group("growth", ("99.9th percentile ns",), scenarios("latency")),
    *group("overhead", ("µs per start",), {**scenarios("start-up"), "start-up+library": start_up_with_empty_library}),
    *group("overhead", (), {"pair": count_instructions, "calls": time_calls}),
    *group("collector", (TIME, PEAK_RSS), CHURNS, entrants=collectors),
    *group("quarantine", (TIME, PEAK_RSS), REAL_PROGRAMS, entrants=quarantines, baseline=OURS, takes_turns=True),
    *expressions(GLIBC),
    *expressions(OURS),
    *group("tracing", (TIME,), ALLOCATION_HEAVY, entrants=tracers, baseline=HEAPTRACK, takes_turns=True),
    *group("sampling", (TIME, PEAK_RSS), REAL_PROGRAMS, entrants=samplers, baseline=OURS, takes_turns=True),
    *group("pauses", STALL_FIGURES, STALLS, entrants=collectors, runs_max=3),
    *group("pauses", STALL_FIGURES, {"stalls-5g": churn("stalls", 5120)}, entrants=collectors, runs_max=1),
]
