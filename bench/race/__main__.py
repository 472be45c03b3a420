"""Races allocators, interleaved in one run, and prints the medians."""

import argparse
import signal
import sys
import textwrap
from collections.abc import Iterable
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

from race import report
from race.allocators import OURS, Allocator, BenchError, debian_peers, parse_peer
from race.benchmark import Benchmark
from race.catalogue import CATALOGUE, HEADLINE_GROUP, PLAIN_MALLOC, SWEEP_GROUP
from race.racing import Result, race
from race.summary import in_group


def make_parser() -> argparse.ArgumentParser:
    groups = dict.fromkeys(benchmark.group for benchmark in CATALOGUE)
    lines = [f"{name}: " + " ".join(each.name for each in CATALOGUE if each.group == name) for name in groups]
    wrapper = textwrap.TextWrapper(100, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        description=__doc__,
        epilog="\n".join(["groups, and their benchmarks:", *map(wrapper.fill, lines)]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "words",
        nargs="*",
        metavar="[GROUP/]BENCHMARK|GROUP|malloc|all|NAME=LIBRARY",
        help=f'what to run ("{HEADLINE_GROUP}" by default), and peers to race besides Debian\'s. A name may have '
        'wildcards. "malloc" is every group about plain malloc',
    )
    parser.add_argument("--rounds", type=int, metavar="N", help="measured runs of each (most have 3; memory has 1)")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each run (most have 30)")
    parser.add_argument(
        "--only", type=lambda names: names.split(","), default=[], metavar="NAME,...", help="race only these with ours"
    )
    parser.add_argument("--no-turns", action="store_true", help="run real programs one after the other, not in turns")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write every sample, median and ratio")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw time against memory, as .svg or .png")
    parser.add_argument("--plot-sweep", type=Path, metavar="FILE", help="draw the sweep, as .svg or .png")
    parser.add_argument("--library", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--programs", type=Path, required=True, help=argparse.SUPPRESS)
    return parser


def benchmarks_called(name: str) -> list[Benchmark]:
    """A plain name that several groups have stands for the first. GROUP/NAME is any of them."""
    if name == "malloc":
        return PLAIN_MALLOC
    offered = [each for each in CATALOGUE if not each.on_request or name.rpartition("/")[2] == each.name]
    if members := [each for each in offered if name in (each.group, "all")]:
        return members
    patterns = [name] if "/" in name else [f"*/{name}", f"{name}/*"]
    members = [each for each in offered if any(fnmatchcase(f"{each.group}/{each.name}", one) for one in patterns)]
    if not members:
        raise BenchError(f'unknown benchmark "{name}" (--help lists them)')
    return members[:1] if name == members[0].name else members


def choose_benchmarks(names: list[str]) -> list[Benchmark]:
    chosen = [each for name in names or [HEADLINE_GROUP] for each in benchmarks_called(name)]
    return [each for each in CATALOGUE if each in chosen]


def adjusted(benchmark: Benchmark, arguments: argparse.Namespace) -> Benchmark:
    return replace(
        benchmark,
        rounds=arguments.rounds or benchmark.rounds,
        time_limit=arguments.time_limit or benchmark.time_limit,
        takes_turns=benchmark.takes_turns and not arguments.no_turns,
    )


def check_before_racing(
    arguments: argparse.Namespace, benchmarks: list[Benchmark], allocators: list[Allocator]
) -> None:
    """A race takes minutes, so whatever would fail at its end is refused now."""
    if arguments.rounds is not None and arguments.rounds < 1:
        raise BenchError("--rounds must be at least 1")
    if arguments.time_limit is not None and not 0 < arguments.time_limit < 1e6:
        raise BenchError("--time-limit must be above 0, and below a million seconds")
    by_name = {each.name: each for each in allocators}
    names = dict.fromkeys(entrant.name for each in benchmarks for entrant in each.entrants(by_name))
    for name in arguments.only:
        if name not in names:
            raise BenchError(f'"{name}" is not in this race, which has {", ".join(names)}')
    for path in (arguments.json, arguments.plot, arguments.plot_sweep):
        if path and (path.is_dir() or not path.parent.is_dir()):
            raise BenchError(f"cannot write {path}")
    plots = [("--plot", arguments.plot, HEADLINE_GROUP), ("--plot-sweep", arguments.plot_sweep, SWEEP_GROUP)]
    for option, path, group in plots:
        if path and path.suffix.lower() not in (".svg", ".png"):
            raise BenchError(f"{option} takes a name that ends in .svg or .png")
        if path and not any(each.group == group for each in benchmarks):
            raise BenchError(f'{option} needs a benchmark of the group "{group}"')


def publish(
    coming: Iterable[Result], json_path: Path | None, plot_path: Path | None, sweep_path: Path | None = None
) -> None:
    """A race can take hours, so what it has measured outlives a failure or an interrupt."""
    results = []
    try:
        for result in coming:
            results.append(result)
            if json_path:
                json_path.write_text(report.as_json(results))
    finally:
        if results:
            print("\n\n".join(report.tables(results)), flush=True)
        if plot_path or sweep_path:
            from race import plot  # matplotlib is installed only for this

            if plot_path and (workloads := in_group(results, HEADLINE_GROUP)):
                plot.draw_time_and_memory(workloads, plot_path)
            if sweep_path and (sizes := in_group(results, SWEEP_GROUP)):
                plot.draw_sweep(sizes, sweep_path)


def main() -> None:
    arguments = make_parser().parse_intermixed_args()
    benchmarks = choose_benchmarks([word.lower() for word in arguments.words if "=" not in word])
    entrants = [Allocator(OURS, arguments.library), *debian_peers()]
    entrants += [parse_peer(word) for word in arguments.words if "=" in word]
    allocators = list({each.name: each for each in entrants}.values())
    check_before_racing(arguments, benchmarks, allocators)

    coming = race([adjusted(each, arguments) for each in benchmarks], allocators, arguments.programs, arguments.only)
    publish(coming, arguments.json, arguments.plot, arguments.plot_sweep)


if __name__ == "__main__":
    # Each run is a process group of its own, which only the clean-up on the way out ends.
    for ending in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(ending) == signal.SIG_DFL:
            signal.signal(ending, lambda number, _: sys.exit(128 + number))
    try:
        main()
    except BenchError as error:
        sys.exit(f"pacmalloc: {error}")
