"""Runs benchmarks on allocators, interleaved, so that the machine's moods fall on all alike."""

import random
import statistics
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from race.allocators import Allocator, BenchError
from race.catalogue import Benchmark
from race.entrants import HEAPTRACK
from race.launcher import Figures, Launcher, Run
from race.turns import Turnstile


@dataclass
class Result:
    benchmark: Benchmark
    samples: dict[str, list[Figures]]  # by allocator

    def medians(self, figure: str) -> dict[str, float]:
        """By allocator, for those that have the figure."""
        return {
            name: statistics.median(run[figure] for run in runs)
            for name, runs in self.samples.items()
            if figure in runs[0]
        }


def run_once(benchmark: Benchmark, launcher: Launcher) -> Run:
    try:
        return benchmark.run(launcher)
    except (BenchError, OSError) as error:
        raise BenchError(f"{benchmark.name} on {launcher.allocator.name}: {error}") from error


def show_progress(text: str, is_last: bool) -> None:
    if sys.stderr.isatty():
        print(f"\r\033[K{text}", end="\n" if is_last else "", file=sys.stderr, flush=True)
    elif is_last:
        print(text, file=sys.stderr, flush=True)


def run_round(benchmark: Benchmark, allocators: list[Allocator], programs: Path, is_warm_up: bool) -> list[Run]:
    """The warm-up also checks whose malloc the program really gets."""
    if is_warm_up or not benchmark.takes_turns:
        return [run_once(benchmark, Launcher(each, programs, is_warm_up and not each.tool)) for each in allocators]
    turnstile = Turnstile()
    with ThreadPoolExecutor(len(allocators)) as pool:
        return list(pool.map(lambda each: run_once(benchmark, Launcher(each, programs, False, turnstile)), allocators))


def race_one(benchmark: Benchmark, allocators: list[Allocator], programs: Path, runs: int, label: str) -> Result:
    allocators = benchmark.entrants({allocator.name: allocator for allocator in allocators})
    result = Result(benchmark, {allocator.name: [] for allocator in allocators})
    outputs = set()
    shuffler = random.Random(benchmark.name)
    runs = min(runs, benchmark.runs_max or runs)
    for round_number in range(1 if benchmark.runs_max else 0, runs + 1):
        show_progress(f"{label}: round {round_number} of {runs}", is_last=False)
        order = shuffler.sample(allocators, len(allocators))
        for allocator, run in zip(order, run_round(benchmark, order, programs, is_warm_up=round_number == 0)):
            if allocator.name != HEAPTRACK:  # which adds its own
                outputs.add(run.output)
            if len(outputs) > 1:
                raise BenchError(f"{benchmark.name} gave different output on {allocator.name}")
            if round_number > 0:
                result.samples[allocator.name].append(run.figures)
    show_progress(f"{label}: done", is_last=True)
    return result


def race(benchmarks: list[Benchmark], allocators: list[Allocator], programs: Path, runs: int) -> Iterator[Result]:
    for number, benchmark in enumerate(benchmarks, 1):
        yield race_one(benchmark, allocators, programs, runs, f"[{number}/{len(benchmarks)}] {benchmark.name}")
