"""Races allocators, interleaved in one run, and prints the medians."""

import argparse
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from race import report
from race.allocators import OURS, Allocator, BenchError, debian_peers, parse_peer
from race.catalogue import CATALOGUE, HEADLINE_GROUP, Benchmark
from race.racing import Result, race


def make_parser() -> argparse.ArgumentParser:
    groups = dict.fromkeys(benchmark.group for benchmark in CATALOGUE)
    listing = [f"  {name}: " + " ".join(each.name for each in CATALOGUE if each.group == name) for name in groups]
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        description=__doc__,
        epilog="\n".join(["groups, and their benchmarks:", *listing]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "words",
        nargs="*",
        metavar="[GROUP/]BENCHMARK|GROUP|all|NAME=LIBRARY",
        help=f'what to run ("{HEADLINE_GROUP}" by default), and peers to race besides Debian\'s',
    )
    parser.add_argument("--runs", type=int, default=5, metavar="N", help="measured runs of each (5)")
    parser.add_argument("--no-turns", action="store_true", help="run real programs one after the other, not in turns")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write every sample, median and ratio")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw time against memory, as .svg or .png")
    parser.add_argument("--library", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--programs", type=Path, required=True, help=argparse.SUPPRESS)
    return parser


def choose_benchmarks(names: list[str]) -> list[Benchmark]:
    """A name that several groups have stands for the first. GROUP/NAME is any of them."""
    by_name = {name: each for each in reversed(CATALOGUE) for name in (each.name, f"{each.group}/{each.name}")}
    chosen = []
    for name in names or [HEADLINE_GROUP]:
        members = [each for each in CATALOGUE if name in (each.group, "all") or each is by_name.get(name)]
        if not members:
            raise BenchError(f'unknown benchmark "{name}" (--help lists them)')
        chosen += members
    return [each for each in CATALOGUE if each in chosen]


def check_before_racing(arguments: argparse.Namespace, benchmarks: list[Benchmark]) -> None:
    """A race takes minutes, so whatever would fail at its end is refused now."""
    if arguments.runs < 1:
        raise BenchError("--runs must be at least 1")
    for path in (arguments.json, arguments.plot):
        if path and (path.is_dir() or not path.parent.is_dir()):
            raise BenchError(f"cannot write {path}")
    if arguments.plot and arguments.plot.suffix.lower() not in (".svg", ".png"):
        raise BenchError("--plot takes a name that ends in .svg or .png")
    if arguments.plot and not any(each.group == HEADLINE_GROUP for each in benchmarks):
        raise BenchError(f'--plot needs a benchmark of the group "{HEADLINE_GROUP}"')


def publish(coming: Iterable[Result], json_path: Path | None, plot_path: Path | None) -> None:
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
        if plot_path and report.headline(results):
            from race import plot  # matplotlib is installed only for this

            plot.draw(report.headline(results), plot_path)


def main() -> None:
    arguments = make_parser().parse_intermixed_args()
    benchmarks = choose_benchmarks([word.lower() for word in arguments.words if "=" not in word])
    check_before_racing(arguments, benchmarks)
    if arguments.no_turns:
        benchmarks = [replace(each, takes_turns=False) for each in benchmarks]
    entrants = [Allocator(OURS, arguments.library), *debian_peers()]
    entrants += [parse_peer(word) for word in arguments.words if "=" in word]
    allocators = list({each.name: each for each in entrants}.values())

    publish(race(benchmarks, allocators, arguments.programs, arguments.runs), arguments.json, arguments.plot)


if __name__ == "__main__":
    try:
        main()
    except BenchError as error:
        sys.exit(f"pacmalloc: {error}")
