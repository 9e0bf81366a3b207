"""Finds the genes of sets in a list, and the sets that have too few or too many of them."""

from typing import Any

import numpy as np

from mmcdist._arrays import Array, Ints, Mask
from mmcdist._data import keys
from mmcdist._designs.gene_inputs import MatchedGenes, date_warnings
from mmcdist._errors import InputError
from mmcdist._messages import listed, setting


def placed_sets(
    found: MatchedGenes, options: dict[str, Any]
) -> tuple[dict[str, Array], str, list[str]]:
    """Give a spec's arrays of the sets, a sentence on how they match the list, and the notes."""
    place_of = {gene: place for place, gene in enumerate(found.genes)}
    places = [sorted(place_of[x] for x in own if x in place_of) for own in found.members]
    _check_overlap(found, list(map(len, places)), options)
    arrays = {
        "places": np.array([place for own in places for place in own], np.int64),
        "set_starts": np.cumsum([0, *map(len, places)]),
    }
    theirs = set().union(*found.members)
    matching = (
        f"Of the list's {len(place_of):,} genes, {np.unique(arrays['places']).size:,} are "
        f"among the {len(theirs):,} of the sets. It begins with {listed(found.genes, 3)}."
    )
    dates = date_warnings(list(theirs - place_of.keys()), "The collection of sets")
    return arrays, matching, found.notes + dates


def size_skips(options: dict[str, Any], sizes: Ints, genes: int) -> dict[str, Mask]:
    """Mark the sets that aren't tested, by reason."""
    least, most = options["min_size"], options["max_size"]
    return {
        f"the set has fewer than {least:,} of the list's genes": sizes < least,
        f"the set has more than {most:,} of the list's genes": sizes > most,
        "the set holds the whole list": sizes == genes,
    }


def _check_overlap(found: MatchedGenes, sizes: list[int], options: dict[str, Any]) -> None:
    """Refuse sets of which none can be tested, and say whether their names or sizes are why."""
    least, most, genes = options["min_size"], options["max_size"], found.genes
    theirs = set().union(*found.members)
    shared = len(theirs.intersection(genes))
    by_case = len(set(map(str.upper, theirs)) & set(map(str.upper, genes)))
    any_fits = any(least <= size <= most for size in sizes)
    if any_fits and 5 * shared >= by_case:
        return
    if 10 * shared > min(len(theirs), len(genes)) and not any_fits:
        raise InputError(
            f"No set has from {least:,} to {most:,} of the list's genes: they have from "
            f"{min(sizes):,} to {max(sizes):,}. Change {setting('min_size')} or "
            f"{setting('max_size')}."
        )
    cause = "."
    if by_case > 2 * shared:
        cause = ": these differ in letter case, as mouse and human symbols do."
    elif alike := keys.comparables(theirs) & keys.comparables(genes):
        versions = (
            ": these differ by Ensembl's version, such as .17 in ENSG00000141510.17. Remove it."
        )
        cause = versions if min(alike).startswith("ens") else ": these are spelt differently."
    raise InputError(
        f"The sets hold {shared:,} of the list's {len(genes):,} genes. The list has "
        f"{listed(genes, 3)}, and the sets have {listed(sorted(theirs), 3)}. Use one kind of id in "
        f"both{cause}"
    )
