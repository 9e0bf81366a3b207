"""Finds each gene's variants, however the two files name their chromosomes."""

from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array, Ints
from mmcdist._data.chromosomes import (
    HAPLOID,
    HUMAN_CODES,
    highest_number,
    may_have_codes,
    plain_name,
    standard_name,
)
from mmcdist._data.genotypes import Variants
from mmcdist._errors import InputError
from mmcdist._messages import listed


class Places(NamedTuple):
    """Where some genes or variants lie. Positions count from 1."""

    chromosomes: list[str]
    positions: Ints


def _standard_names(genes: Places, variants: Variants) -> dict[str, str]:
    """Numbers are taken for codes only where one of the files has a name that they stand for."""
    sides = [set(genes.chromosomes), set(variants.chromosomes)]
    names = set.union(*sides)
    named = set(map(standard_name, names)).intersection(HAPLOID)
    in_both = set(HUMAN_CODES).intersection(*(map(plain_name, side) for side in sides))
    is_needed = bool(named - {"MT"} if in_both else named)  # a fish has 25 and MT, but no X
    has_codes = is_needed and all(map(may_have_codes, sides))
    return {name: standard_name(name, has_codes=has_codes) for name in names}


def lined_up(genes: Places, variants: Variants, notes: list[str]) -> Variants:
    """Put the parts of the genes' chromosomes together, such as PAR1 and X, and note any doubt."""
    spellings = set(variants.chromosomes)
    if len(set(map(plain_name, spellings))) < len(spellings):
        raise InputError(
            f"The genotypes spell a chromosome in two ways: {listed(variants.chromosomes, 60)}. "
            "Use one."
        )
    standard = _standard_names(genes, variants)
    wanted = {standard[name] for name in genes.chromosomes}
    shared = wanted & {standard[name] for name in spellings}
    for whole in sorted(shared.intersection(HAPLOID)):
        parts = [name for name in variants.chromosomes if standard[name] == whole]
        variants = variants.joined(parts) if len(parts) > 1 else variants
        aliases = {x for x, name in standard.items() if name == whole != plain_name(x) != "M"}
        if aliases:
            notes.append(f"Took chromosome {listed(sorted(aliases))} for {whole}.")
    if shared and (unused := [x for x in variants.chromosomes if standard[x] not in wanted]):
        notes.append(f"No phenotype lies on the genotypes' chromosome {listed(unused, 5)}.")
    lacking = sorted(wanted.intersection(HAPLOID) - shared)
    highest = highest_number(spellings)
    if lacking and (highest > 26 or highest > highest_number(genes.chromosomes)):
        notes.append(
            f"The genotypes have no chromosome {listed(lacking)}, so the phenotypes there are "
            "skipped. If a number stands for it in this species, use one name in both files."
        )
    return variants


def windows_of(genes: Places, variants: Variants, reach: int) -> Array:
    """Give each gene's first variant, and the one after its last, as (genes, 2).

    The variants must have been `lined_up`.
    """
    standard = _standard_names(genes, variants)
    own = np.array([standard[name] for name in genes.chromosomes])
    theirs = np.array([standard[name] for name in variants.chromosomes])
    if not (shared := np.intersect1d(own, theirs)).size:
        raise InputError(
            f"The phenotypes' chromosomes ({listed(dict.fromkeys(genes.chromosomes), 3)}) are not "
            f"those of the genotypes ({listed(variants.chromosomes, 3)}). Check that they belong "
            "together, and name the chromosomes alike."
        )
    windows = np.zeros((own.size, 2), np.int64)
    for name in shared:
        parts = np.flatnonzero(theirs == name)
        assert np.ptp(parts) < parts.size
        first, end = variants.starts[[parts[0], parts[-1] + 1]]
        ends = genes.positions[own == name, None] + [-reach, reach + 1]
        windows[own == name] = first + np.searchsorted(variants.positions[first:end], ends)
    return windows
