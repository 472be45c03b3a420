"""Runs benchmarks on allocators, interleaved, so that the machine's moods fall on all alike."""

import random
import statistics
import sys
import time
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from race.allocators import Allocator, BenchError, TimedOut
from race.benchmark import Benchmark, Runner
from race.entrants import HEAPTRACK
from race.launcher import Figures, Launcher, Run
from race.turns import Turnstile


@dataclass
class Result:
    benchmark: Benchmark
    entrants: list[Allocator]
    samples: dict[str, list[Figures]]  # by allocator, one for each round
    timed_out: set[str] = field(default_factory=set)  # these have no samples

    def figures(self) -> list[str]:
        """Those that the tables show."""
        measured = (figure for runs in self.samples.values() for run in runs for figure in run)
        return list(self.benchmark.shown or dict.fromkeys(measured))

    def medians(self, figure: str) -> dict[str, float]:
        """By allocator, for those that have the figure."""
        return {
            name: statistics.median(run[figure] for run in runs)
            for name, runs in self.samples.items()
            if runs and all(figure in run for run in runs)
        }

    def ratios(self, figure: str, base: str) -> dict[str, float]:
        """The runs of one round are nearest in time, so each is compared with the base's in that round."""
        names = self.medians(figure)
        if base not in names or not all(run[figure] for run in self.samples[base]):
            return {}
        return {
            name: statistics.median(run[figure] / at[figure] for run, at in zip(self.samples[name], self.samples[base]))
            for name in names
        }

    def peers(self, with_options: bool = False) -> list[str]:
        return [each.name for each in self.entrants if not each.is_pacmalloc and (with_options or not each.tuning)]


def run_once(name: str, runner: Runner, launcher: Launcher) -> Run | None:
    """Gives nothing if the time ran out."""
    try:
        return runner(launcher)
    except TimedOut:
        return None
    except (BenchError, OSError) as error:
        raise BenchError(f"{name} on {launcher.allocator.name}: {error}") from error


def show_progress(text: str, is_last: bool) -> None:
    if sys.stderr.isatty():
        print(f"\r\033[K{text}", end="\n" if is_last else "", file=sys.stderr, flush=True)
    elif is_last:
        print(text, file=sys.stderr, flush=True)


def warm_up(benchmark: Benchmark, entrants: list[Allocator], programs: Path, done: set[object]) -> None:
    """Also checks whose malloc the program really gets. Benchmarks that have the same warm-up need it once."""
    runner = benchmark.warm_up or benchmark.run
    for each in entrants:
        if (runner, each) not in done:
            run_once(benchmark.name, runner, Launcher(each, programs, not each.tool, benchmark.time_limit))
            done.add((runner, each))


def run_round(benchmark: Benchmark, allocators: list[Allocator], programs: Path) -> list[Run | None]:
    turnstile = Turnstile() if benchmark.takes_turns else None

    def run(allocator: Allocator) -> Run | None:
        launcher = Launcher(allocator, programs, False, benchmark.time_limit, turnstile)
        return run_once(benchmark.name, benchmark.run, launcher)

    if not turnstile:
        return list(map(run, allocators))
    with ThreadPoolExecutor(len(allocators) or 1) as pool:
        return list(pool.map(run, allocators))


def race_one(benchmark: Benchmark, entrants: list[Allocator], programs: Path, label: str) -> Result:
    result = Result(benchmark, entrants, {allocator.name: [] for allocator in entrants})
    outputs = set()
    shuffler = random.Random(benchmark.name)
    for round_number in range(1, benchmark.rounds + 1):
        show_progress(f"{label}: round {round_number} of {benchmark.rounds}", is_last=False)
        order = [each for each in shuffler.sample(entrants, len(entrants)) if each.name not in result.timed_out]
        for allocator, run in zip(order, run_round(benchmark, order, programs)):
            if not run:
                result.timed_out.add(allocator.name)
                result.samples[allocator.name].clear()
                continue
            if allocator.name != HEAPTRACK:  # which adds its own
                outputs.add(run.output)
            if len(outputs) > 1:
                raise BenchError(f"{benchmark.name} gave different output on {allocator.name}")
            result.samples[allocator.name].append(run.figures)
    return result


def race(
    benchmarks: list[Benchmark], allocators: list[Allocator], programs: Path, only: Collection[str] = ()
) -> Iterator[Result]:
    """If `only` names some entrants, the others stay out, but for a table's subject and its baseline."""
    warmed_up: set[object] = set()
    for number, benchmark in enumerate(benchmarks, 1):
        label, began = f"[{number}/{len(benchmarks)}] {benchmark.group}/{benchmark.name}", time.monotonic()
        entrants = benchmark.entrants({allocator.name: allocator for allocator in allocators})
        wanted = (*only, benchmark.subject, benchmark.baseline)
        entrants = [each for each in entrants if not only or each.name in wanted]
        show_progress(f"{label}: warming up", is_last=False)
        warm_up(benchmark, entrants, programs, warmed_up)
        result = race_one(benchmark, entrants, programs, label)
        show_progress(f"{label}: done in {time.monotonic() - began:.1f} s", is_last=True)
        yield result
