"""The functions that a formula may call: formulaic's, and R's under R's names for arguments."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from mmcdist._arrays import Floats
from mmcdist._designs import formula_factors as factors
from mmcdist._designs.formula_factors import Categories, as_list, as_series, as_text
from mmcdist._errors import InputError
from mmcdist._messages import listed


def _counted(x: Any) -> Any:
    """Count TRUE as 1. NumPy would make TRUE of TRUE + TRUE, and a file may hold it as text."""
    dtype = getattr(x, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype):
        places = factors.places_among(x, [False, True])
        return places if (places >= 0).all() else x
    return x.astype(np.int64) if dtype is not None and dtype.kind == "b" else x


def _as_numeric(x: Any) -> pd.Series:
    if isinstance(x, Categories):
        return (factors.ordered_as_in_r(x).values.cat.codes + 1.0).where(x.values.notna())
    values = _counted(as_series(x))
    numbers = pd.to_numeric(values.astype(object), errors="coerce")
    if values.dtype == "category" or numbers.isna().any():
        name = values.name or "x"
        raise InputError(
            f"{name} holds the labels {listed(values.unique(), 4)}, not numbers. To number them "
            f"from 1, write as.numeric(factor({name}, levels=c(…))). If all of them are numbers, "
            f"write as.numeric(as.character({name}))."
        )
    return pd.Series(numbers, dtype=float)


def _as_character(x: Any) -> pd.Series:
    return as_series(x).astype(object).map(as_text, na_action="ignore").astype(object)


def _is_true(x: Any) -> pd.Series:
    return _as_numeric(x) != 0


def _is_in(x: Any, values: Any) -> pd.Series:
    return factors.places_among(x, as_list(values)) >= 0


def _equals(left: Any, right: Any) -> Any:
    if np.isscalar(left):
        return left == right if np.isscalar(right) else _equals(right, left)
    is_label = as_series(left).dtype.kind not in "biuf"
    if np.isscalar(right):
        return _is_in(left, right) if is_label or isinstance(right, str) else left == right
    return _as_character(left) == _as_character(right) if is_label else left == right


def _paste(*parts: Any, sep: str = " ") -> Any:
    texts = [as_text(x) if np.isscalar(x) else _as_character(x) for x in parts]
    return reduce(lambda a, b: a + sep + b, texts)


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _poly(x: Any, degree: int = 1, raw: bool = False) -> Any:
    if np.ndim(degree):
        raise InputError("poly() takes one variable here. Write poly(x, 2) * poly(y, 2) for two.")
    factors.check_size("poly", degree, len(x))
    if not raw and degree >= (distinct := np.unique(x).size):
        raise InputError(f"poly() needs a degree below its {distinct} distinct values. Lower it.")
    return TRANSFORMS["poly"](x, degree, raw)  # type: ignore[operator]


def _bs(x: Any, df: int | None = None, knots: Any = None, *more: Any, **named: Any) -> Any:
    factors.check_size("bs", df or 0, len(x))
    if "intercept" in named:
        named["include_intercept"] = named.pop("intercept")
    if "Boundary_knots" in named:
        named["lower_bound"], named["upper_bound"] = sorted(named.pop("Boundary_knots"))
        named["extrapolation"] = "extend"
    knots = None if knots is None else sorted(as_list(knots))
    return TRANSFORMS["bs"](x, df, knots, *more, **named)  # type: ignore[operator]


def _ns(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> pd.DataFrame:
    """R's natural spline: the cubic B-splines that are straight at both ends, and beyond."""
    from scipy.interpolate import BSpline

    x = np.asarray(x, float)
    factors.check_size("ns", df or 0, x.size)
    low, high = (x.min(), x.max()) if Boundary_knots is None else sorted(Boundary_knots)
    inside = x.clip(low, high)
    if knots is None:
        shares = np.linspace(0, 1, max((df or 1) + 1 - intercept, 2))[1:-1]
        knots = np.quantile(x[x == inside], shares)
    inner = np.sort(np.asarray(as_list(knots), float))
    if not ((low < inner) & (inner < high)).all():
        raise InputError(
            f"ns() needs knots between {low:g} and {high:g}, but has {listed(inner)}. Lower its "
            "df, or give other knots."
        )
    splines = BSpline(np.r_[[low] * 4, inner, [high] * 4], np.eye(inner.size + 4), 3)
    first = 0 if intercept else 1
    basis = (splines(inside) + (x - inside)[:, None] * splines(inside, 1))[:, first:]
    straight = np.linalg.qr(splines([low, high], 2)[:, first:].T, "complete")[0][:, 2:]
    return pd.DataFrame(basis @ straight).rename(columns=lambda c: str(c + 1))


def _scale(x: Any, center: Any = True, scale: Any = True, ddof: float = 1) -> Any:
    return TRANSFORMS["scale"](_counted(x), center, scale, ddof)  # type: ignore[operator]


def _seq(first: float, last: float, by: float = 1) -> Floats:
    return first + by * np.arange(int((last - first) / by + 1e-10) + 1.0)


def _of_all(summary: Callable[..., Any]) -> Callable[..., Any]:
    """Accept na.rm, which changes nothing, as samples that lack a value are gone."""
    return lambda x, na_rm=False: summary(_counted(x))


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: bool = False) -> Any:
    return np.quantile(x, probs)


def _ordered(x: Any, *more: Any, **named: Any) -> Categories:
    return factors.factor(x, *more, ordered=True, **named)


FUNCTIONS: dict[str, Any] = {
    **TRANSFORMS,
    **{name: getattr(np, name) for name in ("sqrt", "log1p", "expm1", "sin", "cos", "floor")},
    "C": factors.coded,
    "factor": factors.factor,
    "as_factor": factors.categories_of,
    "ordered": _ordered,
    "as_ordered": _ordered,
    "relevel": factors.relevel,
    "interaction": factors.interaction,
    "cut": factors.cut,
    "droplevels": lambda x: x,
    "as_numeric": _as_numeric,
    "as_double": _as_numeric,
    "as_integer": lambda x: np.trunc(_as_numeric(x)),
    "as_logical": _is_true,
    "as_character": _as_character,
    "paste": _paste,
    "paste0": partial(_paste, sep=""),
    "ifelse": lambda test, yes, no: pd.Series(np.where(_is_true(test), yes, no)),
    "c": lambda *parts: [one for part in parts for one in as_list(part)],
    "seq": _seq,
    "log": _log,
    "exp10": lambda x: 10.0**x,  # formulaic's is the tenth power
    "ceiling": np.ceil,
    "pmin": lambda *parts: reduce(np.minimum, parts),
    "pmax": lambda *parts: reduce(np.maximum, parts),
    "rank": lambda x: as_series(x).rank(),
    "mean": _of_all(np.mean),
    "median": _of_all(np.median),
    "sd": _of_all(partial(np.std, ddof=1)),
    "quantile": _quantile,
    "scale": _scale,
    "poly": _poly,
    "bs": _bs,
    "ns": _ns,
    # What `formula_code` puts in the place of operators.
    "_counted": _counted,
    "_equals": _equals,
    "_is_in": _is_in,
    "_not": lambda x: ~_is_true(x),
    "_all": lambda *parts: reduce(np.logical_and, map(_is_true, parts)),
    "_any": lambda *parts: reduce(np.logical_or, map(_is_true, parts)),
}
