"""Draws time against memory."""

from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from race.allocators import OURS
from race.launcher import PEAK_RSS, TIME
from race.racing import Result
from race.report import geomeans


def draw(workloads: list[Result], path: Path) -> None:
    times, sizes = geomeans(workloads, TIME), geomeans(workloads, PEAK_RSS)
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    for name in times:
        point, colour = (sizes[name], times[name]), "#c2410c" if name == OURS else "#475569"
        axes.scatter(*point, color=colour, s=70 if name == OURS else 35, zorder=2)
        axes.annotate(name, point, xytext=(7, 4), textcoords="offset points", color=colour)
    axes.set_title(f"Geometric mean of {len(workloads)} workloads; lower left is better", fontsize=11)
    axes.set_xlabel("peak RSS ÷ glibc's")
    axes.set_ylabel("time ÷ glibc's")
    axes.margins(0.18)
    axes.grid(color="#e2e8f0")
    axes.spines[["top", "right"]].set_visible(False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": OURS}):
        figure.savefig(path)
