"""The number of undecided hypotheses against the effort."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from mmcdist._core.state import UNDECIDED
from mmcdist._report.common import LOOKS, blank, check_result, legend, prepared
from mmcdist._results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_progress(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot the number of undecided hypotheses after each round against the effort so far.

    A dotted line leads on to `Result.effort_to_halve`, a rough estimate.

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
    plot_intervals : Shows which hypotheses are undecided.

    Examples
    --------
    >>> import mmcdist
    >>> result = mmcdist.run(mmcdist.Bernoulli([0.001, 0.02, 0.6]), seed=1)
    >>> mmcdist.plot_progress(result).figure.savefig("progress.png")
    """
    check_result(result)
    ax, history = prepared(ax), result.history
    shortcuts = history and history[-1].effort > history[-1].samples
    unit = "resamples, with shortcuts counted as resamples" if shortcuts else "resamples"
    ax.set(xlabel=f"Effort ({unit})", ylabel="Undecided hypotheses")
    if not history:
        return blank(ax, "No round has finished.")

    effort, undecided = [one.effort for one in history], [one.undecided for one in history]
    look: dict[str, Any] = LOOKS[UNDECIDED] | {
        "markersize": 3.5,
        "markeredgewidth": 0.7,
        "clip_on": False,
    }
    ax.plot(effort, undecided, label="after each round", **look)
    if more := result.effort_to_halve:
        ahead = [effort[-1], effort[-1] + more], [undecided[-1], undecided[-1] // 2]
        look |= {"markerfacecolor": "white", "linestyle": ":", "markevery": [1]}
        ax.plot(*ahead, label="rough estimate to halve them", **look)
        legend(ax, loc="lower left")
    ax.set_xscale("log")
    if effort[-1] + (more or 0) < 10 * effort[0]:
        ax.set_xlim(effort[0] / 4, effort[0] * 25)  # room for two powers of ten
    ax.set_yscale("symlog", linthresh=1, linscale=0.4)  # logarithmic, yet with a place for 0
    ax.set_ylim(0, 2 * max(*undecided, 5))
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.grid(alpha=0.25)
    return ax
