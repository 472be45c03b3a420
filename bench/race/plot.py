"""Draws time against memory, and the sweep."""

import math
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullFormatter

from race.allocators import OURS
from race.launcher import PEAK_RSS, TIME
from race.racing import Result
from race.summary import geomeans

OUR_COLOUR = "#c2410c"
PEER_COLOURS = ["#475569", "#2563eb", "#16a34a", "#9333ea", "#0891b2", "#ca8a04", "#db2777"]
GRID_COLOUR = "#e2e8f0"


def save(figure: Figure, path: Path) -> None:
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": OURS}):
        figure.savefig(path)


def draw_time_and_memory(workloads: list[Result], path: Path) -> None:
    times, sizes = geomeans(workloads, TIME), geomeans(workloads, PEAK_RSS)
    figure = Figure(figsize=(7.2, 4.6), layout="constrained")
    axes = figure.subplots()
    for name in times:
        point, colour = (sizes[name], times[name]), OUR_COLOUR if name == OURS else PEER_COLOURS[0]
        axes.scatter(*point, color=colour, s=70 if name == OURS else 35, zorder=2)
        rise = -12 if "+" in name else 4  # a variant may lie on top of its allocator
        axes.annotate(name, point, xytext=(7, rise), textcoords="offset points", color=colour)
    axes.set_title(f"Geometric mean of {len(workloads)} workloads; lower left is better", fontsize=11)
    axes.set_xlabel("peak RSS ÷ glibc's")
    axes.set_ylabel("time ÷ glibc's")
    axes.margins(0.18)
    axes.grid(color=GRID_COLOUR)
    axes.spines[["top", "right"]].set_visible(False)
    save(figure, path)


def in_bytes(size: str) -> str:
    return f"{size} B" if size.isdigit() else f"{size[:-1]} {size[-1].upper()}iB"


def draw_sweep(sizes: list[Result], path: Path) -> None:
    """A panel for each size. A cliff shows as a step in a line."""
    columns = min(len(sizes), 3)
    rows = math.ceil(len(sizes) / columns)
    figure = Figure(figsize=(3.0 * columns + 1.5, 2.4 * rows + 0.4), layout="constrained")
    for place, result in enumerate(sizes, 1):
        axes = figure.add_subplot(rows, columns, place)
        for number, name in enumerate(result.samples):
            lengths = [length for length in result.figures() if name in result.medians(length)]
            times = [result.medians(length)[name] for length in lengths]
            colour, width = (OUR_COLOUR, 2.4) if name == OURS else (PEER_COLOURS[(number - 1) % len(PEER_COLOURS)], 1.0)
            axes.loglog(list(map(int, lengths)), times, label=name, color=colour, linewidth=width, zorder=2 + width)
        axes.set_title(f"blocks of {in_bytes(result.benchmark.name)}", fontsize=10)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(EngFormatter(sep=""))
            axis.set_minor_formatter(NullFormatter())
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, 3), max(high, 100))
        axes.tick_params(labelsize=8)
        axes.grid(color=GRID_COLOUR)
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[columns - 1].legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False, fontsize=9)
    figure.supxlabel("blocks in a burst", fontsize=10)
    figure.supylabel("ns for each block; lower is better", fontsize=10)
    save(figure, path)
