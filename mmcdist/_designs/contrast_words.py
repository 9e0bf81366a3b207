"""Says which level a contrast subtracts from which, and where R would say otherwise."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from mmcdist._arrays import Floats
from mmcdist._designs.design_matrix import DesignMatrix, Part
from mmcdist._designs.formula_factors import Categories, as_text, order_in_r
from mmcdist._messages import listed


def as_sum(weights: Iterable[float], names: Iterable[str]) -> str:
    """Write "b − 0.5 × a"."""
    parts = (
        f"{'−' if x < 0 else '+'} {f'{abs(x):.3g} × ' * bool(abs(x) != 1)}{name}"
        for x, name in zip(weights, names, strict=True)
        if x
    )
    return " ".join(parts).removeprefix("+ ") or "0"


def _added_first(weights: Floats, names: list[str]) -> str:
    rounded = np.where(abs(weights) > 1e-9 * abs(weights).max(), weights, 0)
    order = np.argsort(rounded < 0, kind="stable")
    return as_sum((float(f"{x:.9g}") for x in rounded[order]), (names[i] for i in order))


def _of_levels(part: Part, factor: Categories) -> Floats:
    if part.is_level:
        return 1.0 * (np.arange(len(factor.levels)) == part.place)
    return np.asarray(factor.differences[part.place])


def _levels_sum(label: str, weights: Floats, design: DesignMatrix) -> str:
    """Name the factor too where its levels are numbers, which would read as arithmetic."""
    texts = list(map(as_text, design.categories[label].levels))
    if not all(re.fullmatch(r"[^\W\d][\w .]*", text) for text in texts):
        texts = [f"{design.short_name(label)}[{text}]" for text in texts]
    return _added_first(weights, texts)


def _of_part(part: Part, design: DesignMatrix) -> str:
    if factor := design.categories.get(part.factor):
        return _levels_sum(part.factor, _of_levels(part, factor), design)
    if part.factor in design.logicals:
        return "TRUE − FALSE"
    has_several = any(part._replace(place=1) in parts for parts in design.parts)
    return part.factor + f"[{part.place + 1}]" * has_several


def _bracketed(text: str) -> str:
    return f"({text})" if re.search("[−+] ", text) else text


def direction(row: Floats, design: DesignMatrix) -> str:
    """Write a contrast with levels, as "drug − control" or "(drug − control) × age".

    A plain slope has no direction to tell of, and gives "".
    """
    if not design.parts:
        return _added_first(row, design.names)
    # Columns that differ only in their first factor's level make one sum of its levels.
    sums: dict[tuple[str, int, tuple[Part, ...]], Floats] = defaultdict(lambda: np.zeros(1))
    weights: list[float] = []
    products: list[list[str]] = []
    for c in np.flatnonzero(row):
        parts = design.parts[c]
        at = next((i for i, x in enumerate(parts) if x.factor in design.categories), None)
        if at is None:
            weights.append(row[c])
            products.append([_of_part(x, design) for x in parts] or [design.names[c]])
            continue
        key = parts[at].factor, at, parts[:at] + parts[at + 1 :]
        sums[key] = sums[key] + row[c] * _of_levels(parts[at], design.categories[key[0]])
    for (label, at, others), of_levels in sums.items():
        weights.append(1)
        products.append([_of_part(x, design) for x in others])
        products[-1].insert(at, _levels_sum(label, of_levels, design))
    if weights == [1] and not sums and not any("TRUE − FALSE" in x for x in products):
        return ""
    if weights == [1] and len(products[0]) == 1:
        return products[0][0]
    return _added_first(np.array(weights), [" × ".join(map(_bracketed, x)) for x in products])


def of_level_order(name: str, weights: Floats, design: DesignMatrix) -> Iterator[str]:
    """Warn where a contrast depends on an order of levels that isn't R's."""
    tested = np.count_nonzero(weights, axis=0) > 0
    terms = [x for x in design.terms.values() if tested[x.columns].any()]
    is_by_position = name == " and ".join(as_sum(row, design.names) for row in weights)
    names_levels = bool(re.search(r"\]|[-−]|_vs_", name)) and not is_by_position
    is_whole = all(tested[x.columns].all() for x in terms) and len(weights) == tested.sum() > 1
    for label, factor in design.categories.items():
        theirs = order_in_r(factor.levels)
        if not factor.is_sorted or theirs == factor.levels:
            continue
        if getattr(factor.coding, "base", None) in factor.levels and not is_by_position:
            continue
        moves_reference = theirs[0] != factor.levels[0]
        wholes = [x for x in design.terms.values() if label in x.factors]
        # The intercept, and the other side of an interaction, are taken at the first level.
        is_taken_at_it = moves_reference and any(
            x.factors == whole.factors - {label} and not tested[whole.columns].any()
            for x in terms
            for whole in wholes
        )
        is_tested = any(label in x.factors for x in terms) and not (is_whole or names_levels)
        if is_taken_at_it or is_tested:
            plain = _inside_factor(label, design)
            yield (
                f"The levels of {label} are in the order {listed(factor.levels)}, with capitals "
                f"first, but R would order them {listed(theirs)}. That may change the sign or the "
                f"meaning of {name}. For R's order, write relevel({plain}, ref={theirs[0]!r}) in "
                f"the formula, in place of {plain}."
            )


def _inside_factor(label: str, design: DesignMatrix) -> str:
    """Give what a factor is made of, as a formula spells it."""
    if label in design.kinds:
        return label if re.fullmatch(r"[\w.]+", label) else f"`{label}`"
    call = re.match(r"(?:C|(?:as\.)?(?:factor|ordered))\(([^,()=]+)[,)]", label)
    return call[1] if call else label
