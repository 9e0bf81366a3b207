"""Names points of a plot, in a column on each side, so that no two names overlap."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mmcdist._arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# As shares of the axes.
_LINE, _HIGHEST, _GAP, _LETTER = 0.048, 0.86, 0.03, 0.017
_LONGEST = 24  # characters


def label_points(ax: Axes, x: Floats, y: Floats, names: list[str]) -> None:
    """Put each name beside its point, on the side away from 0, and widen the axes to hold them."""
    names = [name if len(name) <= _LONGEST else name[: _LONGEST - 1] + "…" for name in names]
    sides = [(sign, np.flatnonzero((x >= 0) == (sign > 0))) for sign in (1, -1)]
    sides = [(sign, some) for sign, some in sides if some.size]
    left, right = ax.get_xlim()
    for _ in range(5):  # the room that a name takes grows with the range
        for sign, some in sides:
            room = (_GAP + _LETTER * max(len(names[i]) for i in some)) * (right - left)
            edge = sign * (abs(x[some]).max() + min(room, 0.3 * (right - left)))
            left, right = min(left, edge), max(right, edge)
    ax.set_xlim(left, right)
    across, up = (ax.transScale + ax.transLimits).transform(np.column_stack([x, y])).T
    for sign, some in sides:
        column, height = sign * (sign * across[some]).max() + sign * _GAP, _HIGHEST + _LINE
        for place, i in enumerate(some[np.argsort(-up[some], kind="stable")]):
            height = max(min(up[i], height - _LINE), (some.size - place) * _LINE)
            ax.annotate(
                names[i],
                (x[i], y[i]),
                (column, height),
                textcoords="axes fraction",
                ha="left" if sign > 0 else "right",
                va="center",
                fontsize="x-small",
                parse_math=False,
                usetex=False,
                in_layout=False,
                arrowprops={
                    "arrowstyle": "-",
                    "color": "#a9afb6",
                    "linewidth": 0.5,
                    "relpos": (sign < 0, 0.5),
                    "patchA": None,
                },
            )
