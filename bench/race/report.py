"""Turns results into Markdown tables and JSON."""

import json
import statistics
from collections.abc import Iterator

from race.allocators import GLIBC, OURS
from race.catalogue import HEADLINE_GROUP, LOCKS
from race.launcher import FAULTS, PEAK_RSS, TIME
from race.racing import Result


def ratios(result: Result, figure: str) -> dict[str, float]:
    """The runs of one round are nearest in time, so each is compared with the baseline's in that round."""
    baseline = result.samples[result.benchmark.baseline or GLIBC]
    return {
        name: statistics.median(run[figure] / base[figure] for run, base in zip(result.samples[name], baseline))
        for name in result.medians(figure)
    }


def headline(results: list[Result]) -> list[Result]:
    return [result for result in results if result.benchmark.group == HEADLINE_GROUP]


def geomeans(results: list[Result], figure: str) -> dict[str, float]:
    """Of each allocator's ratios to the baseline."""
    rows = [ratios(result, figure) for result in results]
    return {name: statistics.geometric_mean(row[name] for row in rows) for name in rows[0]}


def number(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.1f}" if value >= 10 else f"{value:.3g}"


def against_best_peer(values: dict[str, float]) -> str:
    best = min((value for name, value in values.items() if name != OURS), default=0)
    return f"{values[OURS] / best:.2f}" if best else ""


def table(header: list[str], rows: list[list[str]]) -> str:
    widths = [max(3, *map(len, column)) for column in zip(header, *rows)]

    def line(cells: list[str]) -> str:
        padded = [cells[0].ljust(widths[0])] + [cell.rjust(width) for cell, width in zip(cells[1:], widths[1:])]
        return f"| {' | '.join(padded)} |"

    rule = ["-" * widths[0]] + ["-" * (width - 1) + ":" for width in widths[1:]]
    return "\n".join(map(line, [header, rule, *rows]))


def ratio_table(results: list[Result], figure: str) -> str:
    baseline = results[0].benchmark.baseline
    has_peers = results[0].benchmark.group == HEADLINE_GROUP

    def row(name: str, values: dict[str, float], absolute: str) -> list[str]:
        cells = [f"{value:.2f}" for value in values.values()]
        return [name, *cells, *[against_best_peer(values)] * has_peers, absolute]

    rows = [row(each.benchmark.name, ratios(each, figure), number(each.medians(figure)[baseline])) for each in results]
    rows.append(row("geomean", geomeans(results, figure), ""))
    quantity, _, unit = (f"{FAULTS} count" if figure == FAULTS else figure).rpartition(" ")
    header = [f"{quantity} ÷ {baseline}", *results[0].samples, *["÷ best peer"] * has_peers, f"{baseline}, {unit}"]
    return table(header, rows)


def absolute_table(title: str, results: list[Result]) -> str:
    names = list(results[0].samples)
    rows = []
    for result in results:
        for figure in result.benchmark.shown or result.samples[OURS][0]:
            values = result.medians(figure)
            cells = [number(values[name]) if name in values else "" for name in names]
            rows.append([f"{result.benchmark.name}: {figure}", *cells, against_best_peer(values)])
    return table([title, *names, "÷ best peer"], rows)


def tables(results: list[Result]) -> Iterator[str]:
    for group in dict.fromkeys(result.benchmark.group for result in results):
        members = [result for result in results if result.benchmark.group == group]
        if not members[0].benchmark.baseline:
            yield absolute_table(group, members)
            continue
        yield from (ratio_table(members, figure) for figure in members[0].benchmark.shown if figure != LOCKS)
        locks = [[each.benchmark.name, number(count)] for each in members for count in each.medians(LOCKS).values()]
        if locks:
            yield table([OURS, LOCKS], locks)


def as_json(results: list[Result]) -> str:
    def describe(result: Result) -> dict[str, object]:
        figures = result.samples[OURS][0]
        baseline = result.benchmark.baseline or GLIBC

        def has_baseline(figure: str) -> bool:
            return all(run.get(figure) for run in result.samples.get(baseline, [{}]))

        return {
            "name": result.benchmark.name,
            "group": result.benchmark.group,
            "medians": {figure: result.medians(figure) for figure in figures},
            f"ratios_to_{baseline}": {each: ratios(result, each) for each in figures if has_baseline(each)},
            "samples": result.samples,
        }

    workloads = headline(results)
    means = {figure: geomeans(workloads, figure) for figure in (TIME, PEAK_RSS, FAULTS) if workloads}
    return json.dumps({"benchmarks": list(map(describe, results)), "geomeans": means}, indent=1) + "\n"
