"""What a report opens with: the geometric means, and the rows that pacmalloc loses."""

import math
import statistics
from collections.abc import Iterator

from race.allocators import GLIBC, OURS
from race.catalogue import AGAINST_PROCESSES, HEADLINE_GROUP, PATTERNS_GROUP, PER_BLOCK, REAL_PROGRAMS, SWEEP_GROUP
from race.launcher import FAULTS, PEAK_RSS, TIME
from race.markdown import NOTHING, number, ratio, table
from race.racing import Result

# A row is lost when pacmalloc's figure is more than this many times the best.
MARGIN = 1.1


def in_group(results: list[Result], group: str) -> list[Result]:
    return [result for result in results if result.benchmark.group == group]


def geomeans(results: list[Result], figure: str, base: str = "") -> dict[str, float]:
    """Of each allocator's ratios to the base, which is by default the baseline. One that lacks a row has none."""
    rows = [result.ratios(figure, base or result.benchmark.baseline) for result in results]
    names = [name for name in rows[0] if all(row.get(name) for row in rows)]
    return {name: statistics.geometric_mean(row[name] for row in rows) for name in names}


def compared_values(result: Result, figure: str) -> dict[str, float]:
    """As the row's table shows them."""
    baseline = result.benchmark.baseline
    return result.ratios(figure, baseline) if baseline else result.medians(figure)


def quotient(ours: float, theirs: float) -> float:
    return ours / theirs if theirs else math.inf if ours else 1


def best_peer(values: dict[str, float], peers: list[str]) -> str | None:
    finishers = [name for name in peers if name in values]
    return min(finishers, key=values.__getitem__) if finishers else None


def against_best_peer(values: dict[str, float], peers: list[str], subject: str = OURS) -> float | None:
    best = best_peer(values, peers)
    return quotient(values[subject], values[best]) if best and subject in values else None


def means_row(title: str, results: list[Result], figure: str) -> list[str]:
    to_ours = geomeans(results, figure, OURS)

    def against_fastest(peers: list[str]) -> str:
        best = best_peer(to_ours, peers)
        return f"{ratio(1 / to_ours[best])} ({best})" if best else NOTHING

    by_row = [against_best_peer(each.ratios(figure, OURS), each.peers()) or 0 for each in results]
    peers, tuned = results[0].peers(), results[0].peers(with_options=True)
    return [
        f"{title} ({len(results)})",
        against_fastest(peers),
        against_fastest(tuned) if tuned != peers else NOTHING,
        ratio(statistics.geometric_mean(by_row) if all(by_row) else None),
        ratio(geomeans(results, PEAK_RSS, GLIBC).get(OURS)),
    ]


def means_table(results: list[Result]) -> Iterator[str]:
    workloads = in_group(results, HEADLINE_GROUP)
    sets = [
        ("all workloads", workloads, TIME),
        ("real programs", [each for each in workloads if each.benchmark.name in REAL_PROGRAMS], TIME),
        ("patterns", in_group(results, PATTERNS_GROUP), PER_BLOCK),
    ]
    header = ["geomean", "time ÷ fastest peer", "with peers' huge pages", "÷ each row's best", "peak RSS ÷ glibc"]
    if rows := [means_row(title, members, figure) for title, members, figure in sets if members]:
        yield table(header, rows)


def losses(result: Result) -> list[tuple[float, list[str]]]:
    """Threads are judged against processes. Page faults explain a time, and are not judged."""
    title, subject = f"{result.benchmark.group}/{result.benchmark.name}", result.benchmark.subject
    if subject in result.timed_out:
        return [(math.inf, [title, "timed out", *[NOTHING] * 3])]
    lost = []
    for figure in result.figures():
        medians, values = result.medians(figure), compared_values(result, figure)
        by, best = against_best_peer(values, result.peers(), subject), best_peer(values, result.peers())
        if figure == AGAINST_PROCESSES:
            by, best = values.get(OURS), "processes"
        if by and best and by > MARGIN and figure != FAULTS:
            to_glibc = quotient(values[OURS], values[GLIBC]) if GLIBC in values else None
            name = f"ns in bursts of {figure}" if result.benchmark.group == SWEEP_GROUP else figure
            lost.append((by, [f"{title}: {name}", number(medians[subject]), ratio(by), best, ratio(to_glibc)]))
    return [max(lost)] if lost and result.benchmark.group == SWEEP_GROUP else lost


def losses_table(results: list[Result]) -> Iterator[str]:
    """Of the sweep, only the worst length of each size. The modes' ratio tables have no peers."""
    judged = [each for each in results if each.peers() and each.benchmark.baseline in ("", GLIBC)]
    if rows := [row for result in judged for _, row in losses(result)]:
        yield table([f"lost by more than {MARGIN}", OURS, "÷ best", "the best", f"÷ {GLIBC}"], rows)
    elif judged:
        yield f"No row is lost by more than {MARGIN}."
