"""The strongest gene sets as a dot plot."""

from __future__ import annotations

import re
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from mmcdist._errors import import_extra
from mmcdist._messages import counted
from mmcdist._report.common import blank, prepared, ranked
from mmcdist._results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST = 20  # sets
_WIDTH = 46  # characters in a line of a name


def size_for(result: Result) -> tuple[float, float]:
    """Give the inches that leave each name two lines."""
    return 8.4, 1.9 + 0.34 * max(min(result.rejected.size or ranked(result).size, _MOST), 5)


def readable(names: list[str], every: list[str]) -> list[str]:
    """Drop a prefix that the whole collection has, such as HALLMARK_, and break long names."""
    prefix = every[0].partition("_")[0] + "_"
    prefix *= len(every) > 1 and all(name.startswith(prefix) for name in every)
    short = (re.sub(r"[_\s]+", " ", name[len(prefix) :]).strip() or name for name in names)
    return [textwrap.fill(name, _WIDTH, max_lines=2, placeholder="…") for name in short]


def plot_sets(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the discoveries with the smallest p-values, or if there are none, the nearest sets."""
    is_new, ax = ax is None, prepared(ax)
    if is_new:
        ax.figure.set_size_inches(size_for(result))  # type: ignore[union-attr]
    rows = ranked(result)[: min(result.rejected.size or _MOST, _MOST)]
    if not rows.size:
        return blank(ax, "No gene set could be tested.")
    rows = rows[np.argsort(result.effect[rows], kind="stable")]
    is_point, p = result._outcome.is_point(rows), result._outcome.reported(rows)
    nes, sizes = result.effect[rows], result._description.columns["size"][rows]
    colours = import_extra("matplotlib.colors", extra="plot", purpose="Plotting")
    look = {"cmap": "viridis", "norm": colours.LogNorm(p.min() / 1.5, min(p.max() * 1.5, 1))}
    places, scale = np.arange(rows.size), 230 / sizes.max()
    ax.hlines(places, 0, nes, colors="#d0d0d0", linewidth=0.8, zorder=1)
    ax.axvline(0, color="#858585", linewidth=0.7, zorder=1)
    for some, marker in ((is_point, "o"), (~is_point, "^")):
        dots = ax.scatter(
            nes[some],
            places[some],
            scale * sizes[some] + 8,
            p[some],
            marker=marker,
            edgecolors="#333333",
            linewidths=0.5,
            **look,
        )
    names = readable(*(list(map(str, x)) for x in (result.hypotheses[rows], result.hypotheses)))
    ax.set_yticks(places, names, fontsize="small", linespacing=0.95, parse_math=False, usetex=False)
    ax.set(ylim=(-0.7, rows.size - 0.3), xlabel="Normalized enrichment score")
    ax.margins(x=0.08)
    ax.tick_params(axis="y", length=0)
    total = counted(result.rejected.size, "discovery", "discoveries")
    total = f"The {rows.size:,} strongest of {total}" if rows.size < result.rejected.size else total
    ax.set_title(total if result.rejected.size else "No set was rejected", fontsize="medium")
    ax.figure.colorbar(dots, ax=ax, shrink=0.4, anchor=(0, 0), aspect=12, label="p-value")
    grey: dict[str, Any] = {"color": "#bbbbbb", "edgecolors": "#333333", "linewidths": 0.5}
    for size in np.unique([sizes.min(), int(np.median(sizes)), sizes.max()]):
        ax.scatter([], [], scale * size + 8, label=f"{size:,} genes", **grey)
    if not is_point.all():
        ax.scatter([], [], 60, marker="^", label="p ≤ this", **grey)
    ax.legend(
        loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small", labelspacing=1.1
    )
    return ax
