"""Lines up the people of phenotypes, genotypes and covariates."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mmcdist._arrays import Ints
from mmcdist._data.alignment import Names, match_samples
from mmcdist._data.containers import familiar
from mmcdist._data.convert import id_text, is_default
from mmcdist._data.dataset import Dataset
from mmcdist._designs.qtl_inputs import request_for
from mmcdist._errors import InputError
from mmcdist._io.whole_tables import read_columns
from mmcdist._messages import counted, listed


def with_genotyped(phenotypes: Dataset, people: list[str] | int) -> tuple[Dataset, Ints]:
    """Give each person's place among the genotypes, or −1. Those name their people, or count them.

    Phenotypes with no names take those of the genotypes.
    """
    count = people if isinstance(people, int) else len(people)
    theirs = [] if isinstance(people, int) else people
    ours = [] if phenotypes.samples is None else list(map(id_text, phenotypes.samples))
    have_names = [bool(x) and x != list(map(str, range(len(x)))) for x in (ours, theirs)]
    if all(have_names) or (ours and set(ours) == set(theirs)):  # numbers from 0 can be names too
        return phenotypes, _places(phenotypes, theirs, "genotypes")
    if count != phenotypes.n:
        raise InputError(
            f"The phenotypes have {phenotypes.n:,} people, and the genotypes {count:,}. Name "
            "the people in both, or give them in one order."
        )
    phenotypes.reading.append("The phenotypes and the genotypes are taken to be in one order.")
    named = replace(phenotypes, samples=pd.Index(theirs)) if have_names[1] else phenotypes
    return named, np.arange(phenotypes.n)


def covariates_of(given: Any, phenotypes: Dataset) -> Any:
    """Give a table with a row for each person, with NaN for those whom it lacks."""
    if request := request_for(given, phenotypes.left_out):
        request = replace(request, has_genotypes=True, common_samples=True)
        return read_columns(request, phenotypes, "covariate", needs_names=True)
    given = familiar(given, "covariates")
    given = given.to_frame() if isinstance(given, pd.Series) else given
    if not isinstance(given, pd.DataFrame) or phenotypes.samples is None:
        return given
    ours = pd.Index(list(map(id_text, phenotypes.samples)))
    by_row, by_column = (ours.isin(list(map(id_text, x))).sum() for x in given.axes)
    if by_column > by_row or (len(given) != phenotypes.n == by_column):
        given = given.T.infer_objects()
    if is_default(given.index) or (is_default(phenotypes.samples) and not by_row + by_column):
        return given
    places = _places(phenotypes, list(map(id_text, given.index)), "covariates")
    return given.reset_index(drop=True).reindex(places).set_axis(phenotypes.samples)


def _places(phenotypes: Dataset, people: list[str], what: str) -> Ints:
    ours = Names("The phenotypes", pd.Index(list(map(id_text, phenotypes.samples))))  # type: ignore[arg-type]
    match = match_samples(
        ours, Names(f"The {what}", pd.Index(people)), from_files=True, common=True
    )
    lacking = ours.samples[match.places < 0]
    if len(lacking) > phenotypes.n - 3:
        is_joined = any(name.rpartition("_")[2] in ours.samples for name in people)
        hint = " PLINK 2 joins FID and IID in a VCF, unless its --export has id-paste=iid."
        raise InputError(
            f"The phenotypes' people ({listed(ours.samples, 3)}) are not those of the {what} "
            f"({listed(people, 3)}). Use the same names in both.{hint * is_joined}"
        )
    phenotypes.left_out.extend(match.notes)
    phenotypes.lacking.update(np.flatnonzero(match.places < 0).tolist())
    phenotypes.reading.append(
        f"The {what} name {len(people):,} people, and have {phenotypes.n - len(lacking):,} of the "
        f"phenotypes' {phenotypes.n:,}."
    )
    if len(lacking):
        whom = f"{counted(len(lacking), 'person', 'people')} with no {what}"
        phenotypes.left_out.append(f"Left out {whom}: {listed(lacking, 5)}.")
    return match.places
