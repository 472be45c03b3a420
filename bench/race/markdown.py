"""Writes numbers and tables."""

import math

from tabulate import tabulate

NOTHING = "–"


def number(value: float) -> str:
    """Three significant digits or more, and never an exponent."""
    if value >= 99.95 or value == int(value) and value < 10:
        return f"{value:.0f}"
    magnitude = math.floor(math.log10(float(f"{value:.3g}")))
    return f"{value:.{min(2 - magnitude, 9)}f}"


def ratio(value: float | None) -> str:
    """A small one keeps two significant digits."""
    if value is None:
        return NOTHING
    if math.isinf(value):
        return "∞"
    if value >= 100 or value == 0:
        return f"{value:.0f}"
    return f"{value:.{max(2, 1 - math.floor(math.log10(value)))}f}"


def table(header: list[str], rows: list[list[str]]) -> str:
    alignments = ["left"] + ["right"] * (len(header) - 1)
    return str(tabulate(rows, header, tablefmt="pipe", disable_numparse=True, colalign=alignments if rows else None))
