"""Slices through a volume's strongest results, or views of a surface."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mmcdist._arrays import Array, Floats
from mmcdist._core.state import REJECTED, UNDECIDED
from mmcdist._errors import import_extra
from mmcdist._report.common import LOOKS
from mmcdist._report.point_maps import PointMaps, contrast_names, point_maps
from mmcdist._results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PEAKS, _APART = 3, 20  # mm
_UP, _DOWN = "#b2182b", LOOKS[REJECTED]["color"]
_VIEWS = (("left", 0, -1), ("right", 0, 1), ("above", 2, 1), ("below", 2, -1))


def can_draw(result: Result) -> bool:
    """Tell whether the points have places."""
    return "x" in point_maps(result).geometry.coordinates()


def _peaks(maps: PointMaps) -> list[tuple[int, int]]:
    """Give the contrast and the point of the strongest results that lie apart."""
    places = np.array([maps.geometry.coordinates()[axis] for axis in "xyz"]).T
    strength, found = np.nan_to_num(abs(maps.statistic), posinf=1e300), list[tuple[int, int]]()
    is_shown = np.isin(maps.decision, (REJECTED, UNDECIDED))
    strength = np.where(is_shown | ~is_shown.any(), strength, -1)
    apart = min(_APART, np.ptp(places, axis=0).max() / 5 or _APART)  # less in a small brain
    while len(found) < (_MOST_PEAKS if is_shown.any() else 1) and strength.max() >= 0:
        contrast, point = divmod(int(strength.argmax()), len(places))
        found.append((contrast, point))
        strength[contrast, np.linalg.norm(places - places[point], axis=1) < apart] = -1
    return found


def size_for(result: Result) -> tuple[float, float]:
    """Give the figure's width and height."""
    maps = point_maps(result)
    peaks = _peaks(maps)
    rows = len(peaks) if maps.geometry.is_volume else len({contrast for contrast, _ in peaks})
    return 7.0, 0.5 + 2.2 * rows


def _colours(maps: PointMaps, contrast: int) -> Floats:
    """Give each point's, as (3, points). The others are grey, and darker for a larger statistic."""
    colors = import_extra("matplotlib.colors", extra="plot", purpose="Plotting")
    statistic, decision = np.nan_to_num(maps.statistic[contrast]), maps.decision[contrast]
    shade = np.sqrt(np.minimum(abs(statistic) / (np.quantile(abs(statistic), 0.99) or 1), 1))
    shown = np.tile(0.92 - 0.3 * shade, (3, 1))
    for points, colour in (
        ((decision == REJECTED) & (statistic >= 0), _UP),
        ((decision == REJECTED) & (statistic < 0), _DOWN),
        (decision == UNDECIDED, LOOKS[UNDECIDED]["color"]),
    ):
        shown[:, points] = np.array(colors.to_rgb(colour))[:, None]
    return shown


def plot_brain(result: Result, *, ax: Axes) -> None:
    """Fill the figure of `ax`."""
    patches = import_extra("matplotlib.patches", extra="plot", purpose="Plotting")
    maps, figure, names = point_maps(result), ax.figure, contrast_names(result)
    peaks = _peaks(maps)
    ax.remove()
    if maps.geometry.is_volume:
        for row, (contrast, point) in zip(
            figure.subplots(len(peaks), 3, squeeze=False), peaks, strict=True
        ):
            _slices(row, maps, contrast, point)
            row[0].set_ylabel("".join(names[contrast : contrast + 1]), parse_math=False)
    else:
        contrasts = sorted({contrast for contrast, _ in peaks})
        rows = figure.subplots(len(contrasts), len(_VIEWS), squeeze=False)
        for row, contrast in zip(rows, contrasts, strict=True):
            for one, view in zip(row, _VIEWS, strict=True):
                _surface(one, maps, contrast, *view)
            row[0].set_ylabel("".join(names[contrast : contrast + 1]), parse_math=False)
    keys = {
        "rejected, positive": _UP,
        "rejected, negative": _DOWN,
        "undecided": LOOKS[UNDECIDED]["color"],
    }
    handles = [patches.Patch(color=colour, label=label) for label, colour in keys.items()]
    figure.legend(
        handles=handles, loc="outside lower center", ncols=3, frameon=False, fontsize="small"
    )


def _bare(ax: Any, title: str) -> None:
    ax.set(xticks=[], yticks=[], frame_on=False)
    ax.set_title(title, fontsize="small")


def _slices(axes: Array, maps: PointMaps, contrast: int, point: int) -> None:
    """Draw the three planes through a point, with right, front and top towards the right and up."""
    orientations = import_extra("nibabel.orientations", extra="images", purpose="Plotting images")
    geometry = maps.geometry
    turn = np.nan_to_num(orientations.io_orientation(geometry.affine))
    rows = orientations.apply_orientation(
        geometry.spread(np.arange(geometry.places.size), -1), turn
    )
    rows = rows[tuple(slice(x.min(), x.max() + 1) for x in np.nonzero(rows >= 0))]
    widths = np.linalg.norm(geometry.affine_in_mm[:3, :3], axis=0)[np.argsort(turn[:, 0])]
    decimals = sum(widths.min() < width for width in (0.5, 0.05, 0.005))  # to tell slices apart
    colours, at = np.vstack([_colours(maps, contrast).T, np.ones(3)]), np.argwhere(rows == point)[0]
    for axis, (ax, name) in enumerate(zip(axes, "xyz", strict=True)):
        across, up = np.delete(np.arange(3), axis)
        plane = colours[rows.take(at[axis], axis).T]
        ax.imshow(
            plane, origin="lower", aspect=widths[up] / widths[across], interpolation="nearest"
        )
        ax.plot(at[across], at[up], "+", color="black", markersize=7, markeredgewidth=0.8)
        place = geometry.coordinates()[name][point]
        _bare(ax, f"{name} = {place:.{decimals}f} mm".replace("-", "−"))
        for place, side in zip((0, 1), "PA" if axis == 0 else "LR", strict=True):
            ax.text(place, 1, side, transform=ax.transAxes, ha="center", va="top", fontsize="small")


def _surface(ax: Any, maps: PointMaps, contrast: int, name: str, axis: int, side: int) -> None:
    """Paint the triangles from the back to the front, darker as they turn away."""
    collections = import_extra("matplotlib.collections", extra="plot", purpose="Plotting")
    geometry = maps.geometry
    corners = geometry.vertices[geometry.triangles]
    colours = geometry.spread(_colours(maps, contrast), 0.97)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    light = 0.6 + 0.4 * abs(normals[:, axis]) / np.maximum(np.linalg.norm(normals, axis=1), 1e-30)
    order = np.argsort(side * corners[:, :, axis].mean(axis=1))
    faces = (colours[geometry.triangles].mean(axis=1) * light[:, None])[order]
    flat = np.delete(corners[order], axis, axis=2) * [side, 1]
    ax.add_collection(
        collections.PolyCollection(flat, color=faces, linewidths=0.1, rasterized=True)
    )
    ax.autoscale_view()
    ax.set_aspect("equal")
    _bare(ax, f"From {'the ' * (axis == 0)}{name}")
