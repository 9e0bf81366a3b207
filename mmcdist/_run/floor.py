"""Says, before any sampling, that a small design's p-values can't get low enough."""

import numpy as np
from scipy import special

from mmcdist._arrays import Floats, pieces, rows_at_once
from mmcdist._core.mmctest import MMCTest
from mmcdist._core.procedures import BuiltIn
from mmcdist._designs import registry
from mmcdist._designs.design import PreparedDesign
from mmcdist._errors import InputError
from mmcdist._messages import counted, listed, setting
from mmcdist._samplers.maps.statistic_map import StatisticMap

_MOST_VALUES = 2**27  # whose statistics take a few seconds
_CLEAR = 100  # a clear effect is rejected even with so many times its parametric p-value


def too_small(design: PreparedDesign, mmctest: MMCTest) -> list[str]:
    """Warn if nothing could be rejected, or if the floor holds clear effects back."""
    if design.smallest_p is None:
        return []
    floors = np.minimum(design.smallest_p, 1)
    procedure = mmctest.settings.procedure
    is_tested = ~design.description.skipped
    how = f"the {procedure.title} procedure at alpha = {procedure.alpha:g} and m = {mmctest.m:,}"
    if not mmctest.reject(floors).any():
        return [
            f"The design is too small for anything to be rejected: no p-value can be below "
            f"{floors[is_tested].min():.3g}, which {how} doesn't reject. {_remedy(design, mmctest)}"
        ]
    if not isinstance(procedure, BuiltIn) or design.sampler.sharing == "maximum":
        return []
    by_contrast = np.where(is_tested, floors, np.inf).reshape(
        len(design.description.contrasts) or 1, -1
    )
    lowest = by_contrast.min(axis=1)
    if (lowest[lowest < np.inf] <= procedure.line(np.ones(1), mmctest.m)[0]).all():
        return []
    if (usual := _parametric_p(design)) is None:
        return []
    is_clear = mmctest.reject(np.minimum(_CLEAR * usual, 1))
    if not (is_hidden := is_clear & ~mmctest.reject(np.maximum(usual, floors))).any():
        return []
    floor = floors[is_hidden].min()
    whose = "This design's p-values have"
    if len(names := design.description.contrasts) > 1:
        held_back = is_hidden.reshape(len(names), -1).any(axis=1)
        whose = f"The p-values of {listed(np.array(names)[held_back])} have"
    needed = 1 + np.searchsorted(procedure.line(np.arange(1, mmctest.m + 1), mmctest.m), floor)
    return [
        f"{whose} a floor: none can be below {floor:.2g}, however strong the "
        f"effect. That is too high for {how}, unless at least {needed:,} hypotheses are as low. "
        f"So {counted(int(is_hidden.sum()), 'hypothesis', 'hypotheses')} with a very large t or F "
        f"will probably not be rejected. {_remedy(design, mmctest)}"
    ]


def _remedy(design: PreparedDesign, mmctest: MMCTest) -> str:
    """Under max-T the floor is that of an adjusted p-value, so it need only be below alpha."""
    assert design.smallest_p is not None
    spec = design.spec
    floor = design.smallest_p[~design.description.skipped].min()
    if floor <= mmctest.settings.procedure.alpha and not spec.lazy_parts:
        try:
            registry.class_of(spec.kind)._as_map(spec)
        except InputError:
            pass
        else:
            return (
                f"With {setting('procedure', 'max-t')}, the strongest can be rejected at this "
                "size. The others take more samples, or fewer hypotheses."
            )
    return "It takes more samples, fewer hypotheses or a laxer procedure."


def _parametric_p(design: PreparedDesign) -> Floats | None:
    """Give what the t or F law makes of each row, if the rows are at hand and have one."""
    spec = design.spec
    if (
        spec.matrix is None
        or spec.lazy_parts
        or spec.options["m"] * spec.matrix.shape[1] > _MOST_VALUES
    ):
        return None
    with np.errstate(all="ignore"):
        maps = [x.run(spec.matrix.shape[0]) for x in registry.class_of(spec.kind)._maps(spec)]
        return np.nan_to_num(np.concatenate(list(map(_tails, maps))), nan=1) if maps else None


def _tails(maps: StatisticMap) -> Floats:
    if not maps.model.width:  # the strata absorb the contrast
        return np.ones(maps.hypotheses)
    statistics = maps.unbounded(maps.observe())
    chunks = pieces(np.arange(maps.hypotheses), rows_at_once(maps.n))
    missing = np.concatenate([np.isnan(maps.rows.read(x).dense()).sum(axis=1) for x in chunks])
    residual = maps.degrees[-1] * (1 - missing / maps.n)
    if maps.is_f:
        return special.fdtrc(maps.degrees[0], residual, statistics)
    if sign := maps.model.sign:
        return special.stdtr(residual, -sign * statistics)
    return 2 * special.stdtr(residual, -abs(statistics))
