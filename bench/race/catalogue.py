"""Everything that can be raced. docs/benchmarks.md describes each entry."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from race import cores, entrants, libgc, managed, paid, redis, servers
from race.allocators import GLIBC, OURS, RunFailed
from race.benchmark import Benchmark, Runner, own_program, program, scenario
from race.launcher import FAULTS, PEAK_RSS, TIME, Launcher, Run

INPUTS = Path(__file__).resolve().parents[1] / "inputs"

HEADLINE_GROUP = "workloads"
PATTERNS_GROUP = "patterns"
SWEEP_GROUP = "sweep"
CORES_GROUP = "cores"

LOCKS = "locks per 1000 calls"
PER_BLOCK = "ns per block"
PER_CALL = "ns per call"
AGAINST_PROCESSES = "threads ÷ processes"

KIB, MIB = 1 << 10, 1 << 20


def size_name(size: int) -> str:
    return f"{size // MIB}m" if size >= MIB else f"{size // KIB}k" if size >= KIB else str(size)


def start_up_with_empty_library(launcher: Launcher) -> Run:
    variables = {"LD_LIBRARY_PATH": str(launcher.programs)} if " " in str(launcher.programs) else {}
    empty = "libempty.so" if variables else str(launcher.programs / "libempty.so")
    return launcher.run([launcher.programs / "scenarios", "start-up"], variables, also_preload=empty)


def ns_per_call(launcher: Launcher, *arguments: object) -> float:
    return scenario(*arguments)(launcher).figures[PER_CALL]


def heap_scaling(launcher: Launcher) -> Run:
    """Both sides of a ratio are measured back to back, here and below."""
    small, large = (ns_per_call(launcher, "live-heap", size) for size in (50, 500))
    times = {f"{PER_CALL} at 50 MiB": small, f"{PER_CALL} at 500 MiB": large}
    return Run({**times, "time at 500 MiB ÷ at 50": large / small}, "")


def thread_scaling(launcher: Launcher) -> Run:
    """Two processes share nothing, and so show the most that the machine allows two threads."""
    one, two = ns_per_call(launcher, "threads", 1), ns_per_call(launcher, "threads", 2)
    with ThreadPoolExecutor() as pool:
        apart = max(pool.map(lambda _: ns_per_call(launcher, "threads", 1), range(2))) / 2
    return Run({"time of 2 threads ÷ of 1": two / one, "time of 2 processes ÷ of 1": apart / one}, "")


def count_instructions(launcher: Launcher) -> Run:
    """The difference between two runs leaves out all but the loop, whose own few instructions are included."""
    callgrind = ["valgrind", "--tool=callgrind", "--callgrind-out-file=/dev/null", "--log-fd=1"]

    def total(pairs: int) -> int:
        command = [*callgrind, launcher.programs / "scenarios", "pairs", pairs]
        return int(re.findall(r"Collected : (\d+)", launcher.run(command).output)[0])

    try:
        return Run({"instructions": (total(200000) - total(100000)) / 100000}, "")
    except RunFailed:
        if launcher.allocator.name == OURS:
            raise
        return Run({}, "")  # a peer may need more address space than valgrind has, and then its cell stays empty


def time_calls(launcher: Launcher) -> Run:
    run = launcher.run([launcher.programs / "calls", "--benchmark_format=json", "--benchmark_min_time=0.03"])
    return Run({f"{row['name']}, ns": row["real_time"] for row in json.loads(run.output)["benchmarks"]}, "")


def sweep(size: int) -> Runner:
    """Each length has a process of its own, so that it finds nothing that another has left."""
    lengths = [4**power for power in range(11) if size * 4**power <= 128 * MIB]
    return lambda launcher: Run(
        {str(length): scenario("burst", size, length)(launcher).figures[PER_BLOCK] for length in lengths}, ""
    )


def linked(stem: str, *arguments: object) -> Runner:
    """Each entrant has a program of its own, which need not call malloc."""
    return lambda launcher: replace(launcher, verifies=False).run(
        [launcher.programs / f"{stem}_{launcher.allocator.name}", *arguments]
    )


def churn(*arguments: object) -> Runner:
    return linked("churn", *arguments)


def expressions(heap: str) -> list[Benchmark]:
    runners = {f"depth-{depth}-on-{heap}": linked("expressions", depth) for depth in (6, 14)}
    return group("sharing", (TIME,), runners, entrants=entrants.counters_on(heap), **MODE)


def group(name: str, shown: tuple[str, ...], runners: dict[str, Runner], **traits: Any) -> list[Benchmark]:
    return [Benchmark(name, benchmark, run, shown, **traits) for benchmark, run in runners.items()]


def scenario_group(name: str, shown: tuple[str, ...], runners: dict[str, Runner], **traits: Any) -> list[Benchmark]:
    return group(name, shown, runners, warm_up=SHORT_COMMAND, **traits)


def scenarios(*names: str) -> dict[str, Runner]:
    return {name: scenario(name) for name in names}


def footprints(shown: tuple[str, ...], arguments: dict[str, tuple[object, ...]]) -> list[Benchmark]:
    """Memory hardly varies from run to run, so one round does."""
    runners = {name: paid.metered_scenario(*words) for name, words in arguments.items()}
    return scenario_group("footprint", shown, runners, rounds=1)


def named_as_run(*names: str) -> dict[str, tuple[object, ...]]:
    return {name: (name,) for name in names}


SHORT_COMMAND = scenario("short-command")

# The collector, the quarantine, typed blocks and tracing.
MODE: dict[str, Any] = {"rounds": 5, "time_limit": 300}

COMMON_PROGRAMS = {
    "python": program("/usr/bin/python3", INPUTS / "analyse.py", PYTHONMALLOC="malloc", PYTHONHASHSEED="0"),
    "sqlite": program("sqlite3", "-init", INPUTS / "orders.sql", ":memory:", ".quit"),
    "g++": program("g++", "-O1", "-frandom-seed=1", "-S", "-o-", INPUTS / "templates.cxx"),
    "redis": redis.run,
    "lua": program("lua5.4", INPUTS / "trees.lua"),
    "perl": program("perl", INPUTS / "words.pl", PERL_HASH_SEED="1"),
}

REAL_PROGRAMS = {
    **COMMON_PROGRAMS,
    "z3": program("z3", INPUTS / "queries.smt2"),
    "containers": own_program("containers"),
}

# Each loads the program, and little else.
WARM_UPS: dict[str, Runner] = {
    "python": program("/usr/bin/python3", "-c", "pass"),
    "sqlite": program("sqlite3", "-version"),
    "g++": program("g++", "-S", "-o-", "-xc++", "/dev/null"),
    "redis": redis.warm_up,
    "lua": program("lua5.4", "-v"),
    "perl": program("perl", "-e1"),
    "z3": program("z3", "--version"),
    "haproxy": program("/usr/sbin/haproxy", "-v"),
    "postgresql": servers.postgresql_version,
}

SERVERS: dict[str, Runner] = {"haproxy": servers.haproxy, "postgresql": servers.postgresql}
SERVER_FIGURES = (servers.PER_REQUEST, paid.PSS)

SMALL_PROGRAMS = {
    "small-ls": program("ls", "-l", INPUTS),
    "small-bash": program("bash", "-c", "for n in {1..100}; do words+=($n); done"),
    "small-python": WARM_UPS["python"],
}

# g++ makes most of its memory itself, and in a child process, which heaptrack does not follow.
ALLOCATION_HEAVY = {name: run for name, run in COMMON_PROGRAMS.items() if name != "g++"}

SYNTHETIC = scenarios("server", "pipeline", "mixed", "buffers")

PATTERNS = "request-buffers value-cache aligned-objects io-buffer vectors short-threads request-nodes".split()
THREADED_PATTERNS = {f"{name}-{count}": scenario(name, count) for name in PATTERNS for count in (1, 2)}

APART_SIZES = (16, 48, 512, 4 * KIB, 32 * KIB, 256 * KIB, MIB, 4 * MIB)
APART = {
    **{f"pairs-of-{size_name(size)}": scenario("apart", size, 1) for size in APART_SIZES},
    **{
        f"bursts-of-{size_name(size)}": scenario("apart", size, min(max(4 * MIB // size, 16), 10000))
        for size in APART_SIZES
    },
    "short-bursts-of-512": scenario("apart", 512, 1000),
    "bursts-of-16-to-272": scenario("apart", 0, 10000),
}

SWEEP = {size_name(size): sweep(size) for size in (16, 48, 256, 512, 2 * KIB, 4 * KIB, 32 * KIB, 256 * KIB, MIB)}

OBSERVED = {
    **{name: cores.observed(name, 2) for name in PATTERNS},
    **{f"bursts-of-{size_name(n)}": cores.observed("steady-bursts", 2, n) for n in (48, 512, 256 * KIB, 4 * MIB)},
    "churn": cores.observed("threads", 2),
    **{name: cores.observed(name) for name in ("mixed", "server", "pipeline")},
}

CHURNS = {"trees": churn("tree", 1), "trees-2-threads": churn("tree", 2), "graph": churn("graph", 1)}

IDLE_FIGURES = ("time after ÷ before", PER_BLOCK, "growth MiB")


def beside_idle(habit: str) -> dict[str, Runner]:
    kinds = ("descriptors", "threads", "mappings")
    return {f"{habit}-beside-{kind}": own_program("idle", kind, 10000, habit) for kind in kinds}


STALLS = {"stalls": churn("stalls", 512), "rewrite": churn("rewrite", 512)}
STALL_FIGURES = (
    "worst stall ms",
    *(f"stalls over {bound} ms" for bound in (1, 3, 10, 30, 100)),
    TIME,
    "processor time s",
    "peak memory MiB",
)

NIX = ("nix-instantiate", "--store", "dummy://", "--eval")
LIBGC_CLIENTS = {
    "guile": libgc.client("guile-3.0", INPUTS / "algebra.scm"),
    "nix": libgc.client(*NIX, INPUTS / "packages.nix"),
    "ecl": libgc.client("ecl", "--norc", "--shell", INPUTS / "polynomials.lisp"),
    "crystal": libgc.crystal(INPUTS / "documents.cr"),
}
LIBGC_STARTS = {
    "guile": libgc.client("guile-3.0", "-c", "1", marks_in_parallel=False),
    "nix": libgc.client(*NIX, "-E", "1", marks_in_parallel=False),
    "ecl": libgc.client("ecl", "--norc", "--eval", "(quit)", marks_in_parallel=False),
    "w3m": libgc.client("w3m", "-version", marks_in_parallel=False),
}
LIBGC_STALLS = {
    "guile": libgc.client("guile-3.0", INPUTS / "stalls.scm"),
    "crystal": libgc.crystal(INPUTS / "documents.cr", 1024),
}
LIBGC: dict[str, Any] = {"entrants": libgc.entrants, "baseline": libgc.BDWGC, "time_limit": 300}

WORKLOAD: dict[str, Any] = {"entrants": entrants.with_huge_page_options, "baseline": GLIBC}
HELD = (paid.RSS, paid.PAID)

PLAIN_MALLOC = [
    *(
        replace(each, warm_up=WARM_UPS.get(each.name))
        for each in group(HEADLINE_GROUP, (TIME, PEAK_RSS, FAULTS), REAL_PROGRAMS, takes_turns=True, **WORKLOAD)
    ),
    *scenario_group(HEADLINE_GROUP, (TIME, PEAK_RSS, FAULTS, LOCKS), SYNTHETIC, **WORKLOAD),
    *scenario_group(PATTERNS_GROUP, (PER_BLOCK,), THREADED_PATTERNS),
    *scenario_group("apart", (AGAINST_PROCESSES, PER_BLOCK), APART),
    *scenario_group(
        "neighbours",
        ("% of blocks in a line with the other thread's",),
        {f"shared-lines-of-{size}": scenario("shared-lines", size) for size in (24, 400)},
        rounds=1,
    ),
    *scenario_group("neighbours", ("worst stall ms",), scenarios("release-stall", "priority-stall"), rounds=1),
    *scenario_group("corners", (PER_BLOCK,), scenarios("huge-aligned"), time_limit=5),
    *scenario_group("corners", ("ns per element",), scenarios("lockstep")),
    *scenario_group("corners", (PER_BLOCK, "time after ÷ before"), scenarios("vast-heap"), rounds=1),
    *scenario_group("corners", ("µs per trim",), scenarios("idle-trim"), entrants=entrants.trimmers),
    *scenario_group("corners", ("µs per request",), scenarios("trim-each"), entrants=entrants.trimmers),
    *footprints(HELD, named_as_run("idle", "idle-shuffled", "quiet-threads", "sleeper", "replacement")),
    *footprints(HELD, {f"blocks-of-{size}": ("one-size", size) for size in (4368, 32)}),
    *footprints((*HELD, PEAK_RSS), {f"drift-from-{size}": ("drift", size) for size in (300, 225)}),
    *footprints(HELD, named_as_run("small-drift", "survivors", "sparse-table", "sleeping-pool")),
    *footprints(HELD, {f"sparse-buffers-{size}k": ("sparse-buffers", size) for size in (15, 64, 256)}),
    *footprints(HELD, {name: (name, 3) for name in ("after-peak", "after-loop")}),
    *footprints((paid.PAID, paid.PSS), {f"prefork-{size}m": ("prefork", size) for size in (8, 16, 64)}),
    Benchmark("footprint", "redis-idle", redis.run_with_idle_clients, HELD, warm_up=WARM_UPS["redis"], rounds=1),
    *group("footprint", (PEAK_RSS,), SMALL_PROGRAMS),
    *scenario_group("footprint", (), {"address-space": paid.least_address_space("phases")}, rounds=1),
    *scenario_group("footprint", (TIME,), scenarios("regrow", "sparse-calloc"), rounds=1, time_limit=3),
    *scenario_group("growth", (PER_CALL, LOCKS), {f"threads-{n}": scenario("threads", n) for n in (1, 2, 64)}),
    *scenario_group("growth", (), {"heap-scaling": heap_scaling, "thread-scaling": thread_scaling}),
    *scenario_group("growth", ("99.9th percentile ns",), scenarios("latency")),
    *scenario_group(
        "overhead", ("µs per start",), {**scenarios("start-up"), "start-up+library": start_up_with_empty_library}
    ),
    *scenario_group("overhead", (), {"pair": count_instructions}, rounds=1),
    Benchmark("overhead", "calls", time_calls, (), warm_up=own_program("calls", "--benchmark_list_tests")),
    *scenario_group(SWEEP_GROUP, (), SWEEP, rounds=1),
    *scenario_group(CORES_GROUP, cores.FIGURES, OBSERVED, entrants=entrants.ours_alone, rounds=1, time_limit=60),
]

IN_TURNS: dict[str, Any] = {"takes_turns": True, **MODE}
PAUSES: dict[str, Any] = {"entrants": entrants.collectors, "warm_up": churn("tree", 1), "time_limit": 300}
IDLE: dict[str, Any] = {"warm_up": SHORT_COMMAND, "time_limit": 120, "rounds": 1}

MANAGED: dict[str, Any] = {"subject": managed.MANAGED, "warm_up": SHORT_COMMAND, "time_limit": 120}
MANAGED_TREES = {
    "trees": managed.built_for_entrant("churn", "tree", 1),
    "trees-2-threads": managed.built_for_entrant("churn", "tree", 2),
    "gcbench": managed.built_for_entrant("gcbench", 1),
    "gcbench-2-threads": managed.built_for_entrant("gcbench", 2),
}
MANAGED_STALLS = {"stalls": managed.stalls("stalls", 512), "rewrite": managed.stalls("rewrite", 512)}
MANAGED_STALL_FIGURES = (STALL_FIGURES[0], managed.MACHINE_STALL, *STALL_FIGURES[1:])
MANAGED_PAUSES: dict[str, Any] = {**MANAGED, "entrants": managed.against_pac_gc, "rounds": 1, "time_limit": 600}
SCHEME_PROGRAMS = {name: managed.scheme(name) for name in ("polynomials", "rewriting", "tables")}
MOVING = {"fragmentation": managed.moving("compact", "copy"), "reordering": managed.moving("reorder")}
MESSAGES = {"messages": managed.built_for_entrant("mutators", "messages")}

CATALOGUE = [
    *PLAIN_MALLOC,
    *group("collector", (TIME, PEAK_RSS), CHURNS, entrants=entrants.collectors, **MODE),
    *group("insurance", (TIME, PEAK_RSS), COMMON_PROGRAMS, entrants=entrants.collecting, baseline=OURS, **IN_TURNS),
    *group("quarantine", (TIME, PEAK_RSS), COMMON_PROGRAMS, entrants=entrants.quarantines, baseline=OURS, **IN_TURNS),
    *(
        replace(each, warm_up=WARM_UPS[each.name])
        for each in group("servers", SERVER_FIGURES, SERVERS, entrants=entrants.tracing_modes, baseline=OURS, **MODE)
    ),
    *group("pacing", IDLE_FIGURES, beside_idle("free"), entrants=entrants.in_modes("collect", "quarantine"), **IDLE),
    *group("pacing", IDLE_FIGURES, beside_idle("leak"), entrants=entrants.in_modes("collect"), **IDLE),
    *group("libgc", (TIME, PEAK_RSS), LIBGC_CLIENTS, takes_turns=True, **LIBGC),
    *group("libgc-start", (TIME,), LIBGC_STARTS, rounds=21, **LIBGC),
    *(
        replace(each, warm_up=LIBGC_CLIENTS[each.name])
        for each in group("libgc-pauses", ("worst stall ms", TIME, PEAK_RSS), LIBGC_STALLS, rounds=1, **LIBGC)
    ),
    *expressions(GLIBC),
    *expressions(OURS),
    *group("tracing", (TIME,), ALLOCATION_HEAVY, entrants=entrants.tracers, baseline=entrants.HEAPTRACK, **IN_TURNS),
    *group("sampling", (TIME, PEAK_RSS), COMMON_PROGRAMS, entrants=entrants.samplers, baseline=OURS, **IN_TURNS),
    *group("pauses", STALL_FIGURES, STALLS, **PAUSES),
    *group("managed-trees", (TIME, PEAK_RSS), MANAGED_TREES, entrants=managed.against_both, **MANAGED),
    *group("managed-scheme", (TIME, PEAK_RSS, managed.SHARE), SCHEME_PROGRAMS, entrants=managed.schemes, **MANAGED),
    *group("managed-pauses", MANAGED_STALL_FIGURES, MANAGED_STALLS, **MANAGED_PAUSES),
    *group(
        "managed-pauses",
        MANAGED_STALL_FIGURES,
        {"stalls-5g": managed.stalls("stalls", 5120)},
        on_request=True,
        **MANAGED_PAUSES,
    ),
    *group("managed-moving", (), MOVING, entrants=managed.alone, rounds=1, **MANAGED),
    *group("managed-threads", (), {"own-data": managed.thread_scaling}, entrants=managed.alone, **MANAGED),
    *group("managed-threads", (TIME, PEAK_RSS), MESSAGES, entrants=managed.against_pac_gc, **MANAGED),
]
