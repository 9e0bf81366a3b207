"""Matches samples by name: a matrix's with a sheet's, a Series's or another matrix's."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from mmcdist._arrays import Ints
from mmcdist._errors import InputError
from mmcdist._messages import listed


class Names(NamedTuple):
    """Some samples, and whose they are in messages."""

    owner: str
    samples: pd.Index


class Match(NamedTuple):
    """Where each wanted sample is among those on offer."""

    places: Ints
    notes: list[str]


def loose_name(name: str) -> str:
    """Give what is left of a name when R or a spreadsheet has had it: X01005 is like 1005."""
    name = re.sub(r"^x?0*(\d+)(\.0)?$", r"\1", name.casefold())
    return re.sub(r"[^\w+]", ".", re.sub(r"^x(?=\d)", "", name))


def check_unique(names: Names, *, from_files: bool) -> None:
    """Refuse a sample that is named twice."""
    if names.samples.has_duplicates:
        twice = listed(names.samples[names.samples.duplicated()].unique(), quoted=from_files)
        problem = "has duplicate samples" if from_files else "names these samples twice"
        hint = ", or use --long if there is a row for each feature and sample" * from_files
        raise InputError(f"{names.owner} {problem}: {twice}. Give each sample its own name{hint}.")


def match_samples(
    wanted: Names, offered: Names, *, from_files: bool, common: bool = False
) -> Match:
    """Find each wanted sample among those on offer.

    Names in files may have been respelled by another program, and match loosely if there is
    just one candidate. A sheet with a surplus sample is then more likely wrong than large,
    unless only the `common` ones are wanted. The others then have the place −1.
    """
    if not from_files and wanted.samples.equals(offered.samples):
        return Match(np.arange(len(wanted.samples)), [])
    check_unique(wanted, from_files=from_files)
    check_unique(offered, from_files=from_files)
    places, notes = offered.samples.get_indexer(wanted.samples).astype(np.int64), []
    if from_files and (respelled := _match_loosely(wanted.samples, offered.samples, places)):
        name, other = wanted.samples[respelled[0]], offered.samples[places[respelled[0]]]
        notes.append(
            f"Matched {len(respelled):,} of the samples despite their spelling, such as {name!r} "
            f"in the matrix with {other!r} in the sheet."
        )
    lacking, surplus = wanted.samples[places < 0], offered.samples.delete(places[places >= 0])
    if common:
        return Match(places, notes)
    if from_files:
        _refuse_in_files(wanted.owner, offered.owner, lacking, surplus)
    elif len(lacking):
        raise InputError(
            f"These samples of {wanted.owner} are not in {offered.owner}: {listed(lacking)}. "
            f"{offered.owner} has {listed(offered.samples, 3)}. Make the names agree, or pass a "
            "NumPy array to match by position."
        )
    elif len(surplus):
        notes.append(f"In {offered.owner} but not in the data: {listed(surplus)}.")
    return Match(places, notes)


def _match_loosely(wanted: pd.Index, offered: pd.Index, places: Ints) -> list[int]:
    """Fill in the places that a loose name leaves in no doubt, and list them."""
    if (places >= 0).all():
        return []
    uses = Counter(map(loose_name, [*wanted, *offered]))
    free = {loose_name(offered[i]): i for i in np.setdiff1d(np.arange(len(offered)), places)}
    keys = {int(i): loose_name(wanted[i]) for i in np.flatnonzero(places < 0)}
    respelled = [i for i, key in keys.items() if key in free and uses[key] == 2]
    places[respelled] = [free[keys[i]] for i in respelled]
    return respelled


def _refuse_in_files(matrix: str, sheet: str, lacking: pd.Index, surplus: pd.Index) -> None:
    problems = []
    if len(lacking):
        problems.append(
            f"{matrix} has samples that {sheet} lacks: {listed(lacking, quoted=True)}. Give each "
            "a row in the sheet; to leave a sample out, leave its group empty."
        )
    if len(surplus):
        problems.append(
            f"{sheet} has samples that {matrix} lacks: {listed(sorted(surplus), quoted=True)}. "
            "Correct their names, or remove their rows."
        )
    if problems:
        raise InputError(
            " ".join([*problems, "To use the samples that both have, add --common-samples."])
        )
