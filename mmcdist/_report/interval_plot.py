"""The ordered intervals against the procedure's thresholds."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._core.procedures import UserDefined
from mmcdist._core.state import UNDECIDED
from mmcdist._report.common import LOOKS, NAMES, blank, check_result, legend, mark, prepared, ranked
from mmcdist._results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARGIN = 20  # the fewest ranks in view on each side of the boundary
_BARS_IN_VIEW, _BARS_BEYOND = 100, 1000


def plot_intervals(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot the limits on the ordered p-values against the procedure's thresholds.

    Hypotheses are ranked by decision, then by `p_estimate`, which the marker shows. An exact
    p-value has no bar. The view is zoomed to where the decisions change; ``ax.set_xlim`` and
    ``ax.set_ylim`` show the rest. Where hypotheses are many, one bar spans the limits of several.

    Parameters
    ----------
    result : Result
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_progress, plot_effects : The other plots of any result.

    References
    ----------
    Gandy, A. and Hahn, G. (2014). MMCTest – a safe algorithm for implementing multiple Monte Carlo
    tests. Scandinavian Journal of Statistics 41, 1083–1101.

    Examples
    --------
    >>> import mmcdist
    >>> result = mmcdist.run(mmcdist.Bernoulli([0.001, 0.02, 0.6]), seed=1)
    >>> mmcdist.plot_intervals(result).figure.savefig("limits.png")
    """
    check_result(result)
    ax, rows = prepared(ax), ranked(result)
    ax.set(xlabel="Rank", ylabel="p-value")
    if not rows.size:
        return blank(ax, "No hypothesis could be tested.")

    m, rejected, undecided = rows.size, result.rejected.size, result.undecided.size
    margin = max(_MARGIN, undecided // 2)
    start, stop = max(rejected - margin, 0), min(rejected + undecided + margin, m)
    edges = _bar_edges(start, stop, [0, rejected, rejected + undecided, m])
    first, middle = edges[:-1], (edges[:-1] + edges[1:] - 1) // 2
    rank, estimate = middle + 1, result.p_estimate[rows[middle]]
    lower = np.minimum.reduceat(result.lower[rows], first)
    upper = np.maximum.reduceat(result.upper[rows], first)
    decision, seen = result._state.decision[rows[first]], (start <= first) & (first < stop)

    size = float(np.interp(seen.sum(), [20, _BARS_IN_VIEW], [6, 3]))
    for code, name in NAMES.items():
        if (own := decision == code).any():
            colour, label = LOOKS[code]["color"], f"{np.diff(edges)[own].sum():,} {name}"
            ax.vlines(rank[own], lower[own], upper[own], colors=colour, linewidth=size / 3.5)
            mark(ax, rank[own], estimate[own], code, markersize=size, label=label)
    if undecided:
        band = (rejected + 0.5, rejected + undecided + 0.5)
        ax.axvspan(*band, color=LOOKS[UNDECIDED]["color"], alpha=0.12, linewidth=0, zorder=0)
    lines = _draw_thresholds(ax, result, rows, middle)

    still_open = seen & (decision == UNDECIDED)
    essential = [estimate[seen], upper[still_open], *(line[seen] for line in lines)]
    _frame_p_values(ax, np.concatenate(essential), np.append(lower[seen], upper[seen]))
    _frame_ranks(ax, start, stop, m, widest=np.diff(edges)[seen].max())
    if 5 * (rejected - start) >= stop - start:  # there is room above the rejected
        legend(ax, loc="upper left", frameon=False)
    else:
        legend(ax, loc="lower right", framealpha=0.95)
    return ax


def _bar_edges(start: int, stop: int, borders: list[int]) -> Ints:
    """Split the ranks into runs that share a bar. No run crosses a border."""
    m = borders[-1]
    step, coarse = -(-(stop - start) // _BARS_IN_VIEW), -(-m // _BARS_BEYOND)
    runs = [np.arange(0, start, coarse), np.arange(start, stop, step), np.arange(stop, m, coarse)]
    return np.unique(np.concatenate([*runs, borders]))


def _draw_thresholds(ax: Axes, result: Result, rows: Ints, at: Ints) -> list[Floats]:
    procedure = result._settings.procedure
    if isinstance(procedure, UserDefined):
        return []
    # The two differ where the thresholds depend on the p-values themselves, as Storey's do.
    low, high = (procedure.thresholds(p[rows])[at] for p in (result.upper, result.lower))
    label = f"{procedure.title}\n$\\alpha$ = {procedure.alpha:g}"
    style: dict[str, Any] = {"color": ax.xaxis.label.get_color(), "linewidth": 1.1, "zorder": 3}
    ax.plot(at + 1, low, label=label, marker="_" if at.size == 1 else "", markersize=40, **style)
    if np.array_equal(low, high):
        return [low]
    ax.fill_between(at + 1, low, high, label="range of the threshold", alpha=0.15, **style)
    return [low, np.minimum(high, 1)]


def _frame_p_values(ax: Axes, essential: Floats, limits: Floats) -> None:
    """Show all that is essential, and as much of the limits as leaves it legible."""
    low, high = essential.min(), essential.max()
    if high > 8 * low:
        ax.set_yscale("log")
        pad = (high / low) ** 0.15
        ax.set_ylim(max(low / pad, 1e-307), min(high * pad, pad**0.3))
        return
    reach = (high - low) or high
    low = max(min(limits.min(), low), low - reach / 2)
    high = min(max(limits.max(), high), high + reach)
    pad = 0.05 * ((high - low) or high)
    ax.set_ylim(max(low - pad, 0), high + pad)
    ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 4), useMathText=True)


def _frame_ranks(ax: Axes, start: int, stop: int, m: int, widest: int) -> None:
    ax.set_xlim(start + 0.5, stop + 0.5)
    ax.locator_params(axis="x", nbins=7 if stop < 10_000 else 5, integer=True, min_n_ticks=1)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    shared = f" (up to {widest:,} hypotheses a bar)" if widest > 1 else ""
    ax.set_xlabel(f"Rank among {m:,}{shared}")
