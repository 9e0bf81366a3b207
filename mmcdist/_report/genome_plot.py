"""Each gene's p-value along the genome."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from mmcdist._core.state import NOT_REJECTED, REJECTED, UNDECIDED
from mmcdist._report.common import NAMES, blank, legend, mark, prepared, ranked
from mmcdist._report.point_labels import label_points
from mmcdist._results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = 6


def has_genome(result: Result) -> bool:
    """Tell whether the hypotheses have places on chromosomes."""
    return "chromosome" in result._description.columns


def _natural(name: str) -> tuple[int, str]:
    digits = re.fullmatch(r"(?i)(?:chr)?(\d{1,9})", name)
    return int(digits[1]) if digits else 10**9, name


def plot_genome(result: Result, *, ax: Axes) -> None:
    """Draw the chromosomes end to end. A discovery with only a limit is a triangle at that."""
    ax, columns, decision = prepared(ax), result._description.columns, result._state.decision
    open_ended = (decision == REJECTED) & ~result._outcome.is_point()
    height = -np.log10(np.where(open_ended, result.upper, result.p_estimate))
    if np.isnan(height).all():
        blank(ax, "No gene was tested.")
        return
    names = sorted(set(columns["chromosome"]), key=_natural)
    x = columns["position"] / 1e6
    middles = []
    reached = 0.0
    for number, name in enumerate(names if len(names) > 1 else []):
        own = columns["chromosome"] == name
        x[own], end = x[own] + reached, reached + x[own].max()
        ax.axvspan(reached, end, color="#f0f0f0", linewidth=0, zorder=0, visible=number % 2 == 1)
        middles.append((reached + end) / 2)
        reached = end
    size = float(np.interp(x.size, [300, 5000], [4.5, 2]))
    for code, rows, label, style in (
        (NOT_REJECTED, decision == NOT_REJECTED, NAMES[NOT_REJECTED], {}),
        (REJECTED, (decision == REJECTED) & ~open_ended, NAMES[REJECTED], {}),
        (REJECTED, open_ended, "rejected, p ≤ this", {"marker": "^"}),
        (UNDECIDED, decision == UNDECIDED, NAMES[UNDECIDED], {}),
    ):
        if rows.any():
            mark(
                ax,
                x[rows],
                height[rows],
                code,
                label=label,
                markersize=size,
                rasterized=x.size > 2000,
                **style,
            )
    if middles:
        short = [re.sub("(?i)^chr", "", name) for name in names]
        ax.set_xticks(middles[:40], short[:40], fontsize="x-small", parse_math=False)
    ax.set_xlabel(
        "Chromosome" if middles else f"Position on chromosome {names[0]} (Mb)", parse_math=False
    )
    ax.set(ylabel="−log₁₀ of the gene's p-value", ylim=(0, 1.25 * np.nanmax(height) + 0.1))
    legend(ax, loc="upper center", ncols=4, frameon=False, borderaxespad=0, markerscale=5 / size)
    top = ranked(result)[: min(_LABELS, result.rejected.size)]
    label_points(ax, x[top], height[top], list(map(str, result.hypotheses[top])))
