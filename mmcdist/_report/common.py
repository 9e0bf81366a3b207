"""What the plots and the page share: the order of hypotheses, and the look of each decision."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mmcdist._arrays import Ints
from mmcdist._core.state import NOT_REJECTED, REJECTED, UNDECIDED
from mmcdist._errors import InputError, import_extra
from mmcdist._results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Blue, orange and grey stay apart in each kind of colour blindness, and the shapes in black ink.
LOOKS: dict[int, dict[str, Any]] = {
    REJECTED: {"color": "#0072b2", "marker": "o"},
    UNDECIDED: {"color": "#e69f00", "marker": "D", "markeredgecolor": "#6b4700"},
    NOT_REJECTED: {"color": "#858585", "marker": "s", "markerfacecolor": "white"},
}
NAMES = {REJECTED: "rejected", UNDECIDED: "undecided", NOT_REJECTED: "not rejected"}
FIGURE = {"figsize": (5.6, 3.8), "layout": "constrained"}


def check_result(result: Any) -> None:
    """Refuse anything but a `Result`."""
    if not isinstance(result, Result):
        raise InputError(
            f"result must be a Result, as mmcdist.run returns, not a {type(result).__name__}. "
            "For a checkpoint, pass mmcdist.load(path)."
        )


def ranked(result: Result) -> Ints:
    """List the rejected, the undecided and the not rejected, each by rising p-value."""
    sets = (result.rejected, result.undecided, result.not_rejected)
    # Estimates from no hits are often equal, and then the larger effect comes first.
    keys = np.stack([-np.abs(result.effect), result.p_estimate])
    return np.concatenate([rows[np.lexsort(keys[:, rows])] for rows in sets])


def prepared(ax: Axes | None) -> Axes:
    """Give the user's axes, or those of a new pyplot figure."""
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", extra="plot", purpose="Plotting")
        ax = pyplot.figure(**FIGURE).add_subplot()
    elif not hasattr(ax, "plot"):
        raise InputError(f"ax must be one Matplotlib Axes, not a {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def mark(ax: Axes, x: Any, y: Any, decision: int, **style: Any) -> None:
    """Draw points in a decision's look."""
    ax.plot(x, y, linestyle="none", markeredgewidth=0.7, **LOOKS[decision] | style)


def legend(ax: Axes, **style: Any) -> None:
    """Add the legend."""
    ax.legend(fontsize="small", edgecolor="none", handletextpad=0.5, **style)


def blank(ax: Axes, reason: str) -> Axes:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, reason, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax
