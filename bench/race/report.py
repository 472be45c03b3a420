"""Turns results into Markdown tables and JSON."""

import json
from collections.abc import Callable, Iterator

from race import cores
from race.allocators import GLIBC, OURS
from race.catalogue import CORES_GROUP, HEADLINE_GROUP, LOCKS, SWEEP_GROUP
from race.launcher import FAULTS, PEAK_RSS, TIME
from race.markdown import NOTHING, number, ratio, table
from race.racing import Result
from race.summary import against_best_peer, geomeans, in_group, losses_table, means_table

BEST_PEER = "÷ best peer"

# Per cent of the time. A lock that is held for less could serve some ten thousand cores.
LOCK_SHARE_LEAST = 0.01


def cell(result: Result, name: str, values: dict[str, float], write: Callable[[float], str] = number) -> str:
    if name in result.timed_out:
        return f"over {result.benchmark.time_limit:g} s"
    return write(values[name]) if name in values else NOTHING


def ratio_table(results: list[Result], figure: str) -> str:
    first = results[0]
    baseline = first.benchmark.baseline
    has_peers = first.benchmark.group == HEADLINE_GROUP

    def closing(values: dict[str, float], absolute: str) -> list[str]:
        return [*[ratio(against_best_peer(values, first.peers()))] * has_peers, absolute]

    def row(result: Result) -> list[str]:
        values = result.ratios(figure, baseline)
        cells = [cell(result, name, values, ratio) for name in first.samples]
        return [result.benchmark.name, *cells, *closing(values, cell(result, baseline, result.medians(figure)))]

    means = geomeans(results, figure)
    last_row = ["geomean", *(ratio(means.get(name)) for name in first.samples), *closing(means, NOTHING)]
    quantity, _, unit = (f"{FAULTS} count" if figure == FAULTS else figure).rpartition(" ")
    header = [f"{quantity} ÷ {baseline}", *first.samples, *[BEST_PEER] * has_peers, f"{baseline}, {unit}"]
    return table(header, [*map(row, results), last_row])


def ratio_tables(results: list[Result]) -> Iterator[str]:
    yield from (ratio_table(results, figure) for figure in results[0].benchmark.shown if figure != LOCKS)
    counts = {each.benchmark.name: each.medians(LOCKS) for each in results}
    locks = [[name, number(values[OURS])] for name, values in counts.items() if OURS in values]
    if locks:
        yield table([OURS, LOCKS], locks)


def absolute_table(title: str, lines: list[tuple[str, Result, str]]) -> str:
    """A line is a row's name, its result and its figure."""
    names = list(dict.fromkeys(name for _, result, _ in lines for name in result.samples))
    rows = []
    for label, result, figure in lines:
        values = result.medians(figure)
        cells = [cell(result, name, values) for name in names]
        rows.append([label, *cells, ratio(against_best_peer(values, result.peers(), result.benchmark.subject))])
    if all(row[-1] == NOTHING for row in rows):
        return table([title, *names], [row[:-1] for row in rows])
    return table([title, *names, BEST_PEER], rows)


def absolute_tables(results: list[Result]) -> Iterator[str]:
    """A figure that many rows have gets a table of its own. The rest share one."""
    group = results[0].benchmark.group
    having: dict[str, list[Result]] = {}
    for result in results:
        for figure in result.figures():
            having.setdefault(figure, []).append(result)
    common = [figure for figure, members in having.items() if len(members) > 5]
    for figure in common:
        yield absolute_table(f"{group}: {figure}", [(each.benchmark.name, each, figure) for each in having[figure]])
    rest = [(each, figure) for each in results for figure in each.figures() if figure not in common]
    if rest:
        yield absolute_table(group, [(f"{each.benchmark.name}: {figure}", each, figure) for each, figure in rest])


def sweep_tables(results: list[Result]) -> Iterator[str]:
    """A row for each size, and a column for each length of burst."""
    lengths = list(dict.fromkeys(length for result in results for length in result.figures()))

    def grid(title: str, write: Callable[[Result, dict[str, float]], str]) -> str:
        rows = [[each.benchmark.name, *(write(each, each.medians(length)) for length in lengths)] for each in results]
        return table([f"{title}, in bursts of", *lengths], rows)

    yield grid(f"sweep: {OURS}'s ns per block", lambda result, values: cell(result, OURS, values))
    yield grid(f"sweep: {BEST_PEER}", lambda result, values: ratio(against_best_peer(values, result.peers())))


def cores_tables(results: list[Result]) -> Iterator[str]:
    def ours(result: Result, figure: str) -> str:
        values = result.medians(figure)
        is_beyond = figure == cores.CORES and values.get(OURS) == cores.CORES_MAX
        return f"{cores.CORES_MAX} or more" if is_beyond else cell(result, OURS, values)

    rows = [[each.benchmark.name, *(ours(each, figure) for figure in cores.FIGURES)] for each in results]
    yield table([CORES_GROUP, *cores.FIGURES], rows)
    locks = [
        [f"{result.benchmark.name}: {function}", ours(result, figure), ours(result, cores.COMMON_IN + function)]
        for result in results
        for run in result.samples[OURS][:1]
        for figure in sorted(run, key=run.__getitem__, reverse=True)
        if (function := figure.removeprefix(cores.HELD_IN)) != figure and run[figure] >= LOCK_SHARE_LEAST
    ]
    if locks:
        yield table(["lock, by a function that takes it", "% of time held", "% in common"], locks)


def tables(results: list[Result]) -> Iterator[str]:
    yield from means_table(results)
    yield from losses_table(results)
    for group in dict.fromkeys(result.benchmark.group for result in results):
        members = in_group(results, group)
        usual = ratio_tables if members[0].benchmark.baseline else absolute_tables
        yield from {SWEEP_GROUP: sweep_tables, CORES_GROUP: cores_tables}.get(group, usual)(members)


def as_json(results: list[Result]) -> str:
    def describe(result: Result) -> dict[str, object]:
        figures = dict.fromkeys(figure for runs in result.samples.values() for run in runs for figure in run)
        baseline = result.benchmark.baseline or GLIBC
        return {
            "name": result.benchmark.name,
            "group": result.benchmark.group,
            "medians": {figure: result.medians(figure) for figure in figures},
            f"ratios_to_{baseline}": {each: ratios for each in figures if (ratios := result.ratios(each, baseline))},
            "samples": result.samples,
            "timed_out": sorted(result.timed_out),
        }

    workloads = in_group(results, HEADLINE_GROUP)
    means = {figure: geomeans(workloads, figure) for figure in (TIME, PEAK_RSS, FAULTS) if workloads}
    return json.dumps({"benchmarks": list(map(describe, results)), "geomeans": means}, indent=1) + "\n"
