"""The effect sizes against the p-values."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from mmcdist import _checks
from mmcdist._arrays import Floats, Ints, Mask
from mmcdist._core.state import NOT_REJECTED, REJECTED, UNDECIDED
from mmcdist._errors import InputError
from mmcdist._messages import listed
from mmcdist._report.common import NAMES, blank, check_result, legend, mark, prepared, ranked
from mmcdist._report.point_labels import label_points
from mmcdist._results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS = 400  # along each axis; a cell is much smaller than a marker
_CROWD = 5000  # more points are thinned


def has_effects(result: Result) -> bool:
    """Tell whether the test has an effect size."""
    return bool(result._description.effect_name)


def plot_effects(
    result: Result, *, ax: Axes | None = None, contrast: str | None = None, labels: int = 10
) -> Axes:
    """Draw a volcano plot: each effect size against its p-value, with small ones at the top.

    A discovery whose p-value is not known well is a triangle, at its upper limit. In a crowd,
    points that would hide each other are drawn once.

    Parameters
    ----------
    result : Result
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    contrast : str, optional
        One contrast of a `Contrasts` result, such as "B vs rest". By default, all together.
    labels : int
        How many of the strongest discoveries to name.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the test has no effect size, as with `Bernoulli`, `Custom` or a statistic of yours.

    See Also
    --------
    plot_intervals : Shows where the decisions change.

    Examples
    --------
    >>> import mmcdist
    >>> result = mmcdist.run(mmcdist.TwoSample(*mmcdist.load_golub()), seed=1)
    >>> mmcdist.plot_effects(result, labels=5).figure.savefig("volcano.png")
    """
    check_result(result)
    if not has_effects(result):
        raise InputError(
            f"There is no effect size to plot for {result._description.title}. "
            "Use plot_intervals, or plot effect sizes of your own against result.p_estimate."
        )
    labels, chosen = _checks.whole_number("labels", labels, least=0), _chosen(result, contrast)
    ax = prepared(ax)
    name = result._description.effect_name
    if direction := result._description.origin.get("directions", {}).get(contrast):
        name = f"coefficient of {contrast}, {direction}"
    # The name holds the user's group labels, which mustn't be read as TeX.
    ax.set_xlabel(textwrap.fill(name[0].upper() + name[1:], 55), parse_math=False, usetex=False)
    ax.set_ylabel("Estimated p-value")
    rejected, open_ended = result._state.decision == REJECTED, ~result._outcome.is_point()
    effect, p = result.effect, np.where(rejected & open_ended, result.upper, result.p_estimate)
    known = np.isfinite(effect) & np.isfinite(p) & chosen
    if not known.any():
        return blank(ax, "No hypothesis has an effect size.")

    decision, size = result._state.decision, float(np.interp(known.sum(), [50, 1000], [6, 3]))
    layers: list[tuple[int, Mask, str, dict[str, Any]]] = [
        (REJECTED, rejected & open_ended, "rejected, p ≤ this", {"marker": "^"}),
        (REJECTED, rejected & ~open_ended, NAMES[REJECTED], {}),
        (UNDECIDED, decision == UNDECIDED, NAMES[UNDECIDED], {"zorder": 3}),
        (NOT_REJECTED, decision == NOT_REJECTED, NAMES[NOT_REJECTED], {"zorder": 1.5}),
    ]
    for code, members, label, style in layers:
        if (rows := np.flatnonzero(members & known)).size:
            rows = rows[_visible(effect[rows], np.log(p[rows]))]
            look = {"markersize": size, "alpha": 0.8, "rasterized": rows.size > 500} | style
            mark(ax, effect[rows], p[rows], code, label=label, **look)
    smallest = min(p[known].min(), 0.1)
    ax.set_yscale("log")
    least = max(smallest**1.25, 1e-307)  # with room for the legend
    ax.set_ylim(smallest**-0.03, least)
    decades = 1 + int(-np.log10(least)) // 7  # between ticks, of which none lies above 1
    ax.set_yticks(10.0 ** np.arange(0, np.log10(least), -decades))
    legend(ax, loc="upper center", ncols=2, frameon=False, borderaxespad=0, markerscale=5 / size)
    order = ranked(result)
    top = order[(rejected & known)[order]][:labels]
    features = result._description.feature_labels
    names = features[top % features.size] if contrast else result.hypotheses[top]
    label_points(ax, effect[top], p[top], list(map(str, names)))
    return ax


def _chosen(result: Result, contrast: str | None) -> Mask:
    names, m = result._description.contrasts, result._description.m
    if contrast is None:
        return np.ones(m, bool)
    if contrast not in names:
        raise InputError(f"The result has no contrast {contrast!r}. It has {listed(names, 20)}.")
    return np.repeat(np.array(names) == contrast, m // len(names))


def _visible(x: Floats, y: Floats) -> Ints:
    """Choose one point in each cell of a fine grid, which keeps every outlier."""
    if x.size <= _CROWD:
        return np.arange(x.size)
    column, row = (np.rint((v - v.min()) / (np.ptp(v) or 1) * (_CELLS - 1)) for v in (x, y))
    return np.sort(np.unique(column * _CELLS + row, return_index=True)[1])
