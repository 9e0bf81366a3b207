"""Phenotypes and genotypes as users give them, with their places."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mmcdist._arrays import Floats
from mmcdist._data.containers import explained, familiar
from mmcdist._data.convert import as_dataset, as_source, id_text, is_default
from mmcdist._data.dataset import Dataset
from mmcdist._data.genotypes import GenotypeTable, Variants, compact
from mmcdist._designs.qtl_windows import Places
from mmcdist._designs.qtl_windows import lined_up as lined_up
from mmcdist._designs.qtl_windows import windows_of as windows_of
from mmcdist._errors import InputError
from mmcdist._io.cells import MISSING_NUMBERS, as_text
from mmcdist._io.formats.genotype_files import read_genotypes
from mmcdist._io.formats.phenotype_bed import read_phenotypes, split_phenotypes
from mmcdist._io.read_request import ReadRequest
from mmcdist._messages import listed

_CHROMOSOME = ("chr", "chrom", "chromosome")
_POSITION = ("pos", "position", "tss")
_STRANDS = dict.fromkeys(["+", "1", "+1", "plus", "forward", "f"], 1)
_STRANDS |= dict.fromkeys(["-", "-1", "minus", "reverse", "r"], -1)
_STRANDS |= dict.fromkeys(["*", "?", "0", *MISSING_NUMBERS], 0)


def request_for(given: Any, notes: list[str]) -> ReadRequest | None:
    """Tell a file from anything else."""
    if isinstance(given, str | os.PathLike):
        given = ReadRequest(Path(given).expanduser())
    if not isinstance(given, ReadRequest):
        return None
    given.left_out = notes
    return given


def _plain(name: Any) -> str:
    return str(name).lstrip("#").lower()


def _strands(column: Any, what: str) -> Floats:
    """Give 1 or −1, or 0 for an unknown one."""
    texts = [as_text(str(x)).lower().replace("−", "-").removesuffix(".0") for x in column]
    if wrong := [text for text in dict.fromkeys(texts) if text not in _STRANDS]:
        raise InputError(
            f"The strands of the {what} include {listed(wrong, 3, quoted=True)}. Write + or -, or "
            "a dot for an unknown one."
        )
    return np.array([_STRANDS[text] for text in texts], float)


def _places(table: pd.DataFrame, what: str, notes: list[str]) -> Places:
    """BED counts starts from 0. On the minus strand, a gene begins at its end."""
    columns = {_plain(name): column for name, column in table.items()}
    chromosome, position = (
        next((columns[x] for x in names if x in columns), None)
        for names in (_CHROMOSOME, _POSITION)
    )
    if chromosome is None or (position is None and not {"start", "end"} <= columns.keys()):
        raise InputError(
            f"The places of the {what} need the columns chr and pos, or chr, start and end, but "
            f"there are {listed(table)}."
        )
    numbers = [
        pd.to_numeric(x, errors="coerce").to_numpy(float)
        for x in ([columns["start"], columns["end"]] if position is None else [position])
    ]
    with np.errstate(invalid="ignore"):
        is_whole = np.all([(x >= 0) & (x < 2**53) & (x % 1 == 0) for x in numbers], axis=0)
    if (wrong := np.flatnonzero(~is_whole)).size:
        raise InputError(
            f"Of the {what}, number {wrong[0] + 1:,} has no whole number as its position. Correct "
            "it."
        )
    if position is None:
        start, end = numbers
        strands = _strands(columns.get("strand", ["."] * len(table)), what)
        numbers = [np.where(strands < 0, end, start + 1)]
        if count := int(np.count_nonzero((end > start + 1) & (strands == 0))):
            notes.append(
                f"{count:,} of the {what} span more than one base, and have no strand. Their "
                "windows lie around their starts, as in FastQTL."
            )
    return Places(list(map(id_text, chromosome)), numbers[0].astype(np.int64))


def _split(given: Any, what: str, notes: list[str]) -> tuple[Any, pd.DataFrame]:
    """Give the values, and a table of their places in the same order."""
    if isinstance(given, tuple | list) and len(given) == 2:
        values, places = familiar(given[0], what), pd.DataFrame(familiar(given[1], what))
        is_named = isinstance(values, pd.DataFrame) and not (
            is_default(values.index) or is_default(places.index)
        )
        if is_named and not values.index.equals(places.index):
            places = places.loc[values.index]
        if len(places) != np.shape(values)[0]:
            raise InputError(
                f"The {what} have {np.shape(values)[0]:,} rows, but {len(places):,} places. Give a "
                "row for each, with a column for each person."
            )
        return values, places
    if not isinstance(frame := familiar(given, what), pd.DataFrame):
        raise InputError(
            f"Give the {what} as a path, as a DataFrame whose first columns are chr and pos, or as "
            f"(values, places), and not as a {type(given).__name__}."
        )
    names = list(map(_plain, frame.columns[:6]))
    if len(names) < 3 or names[1] in _POSITION:
        return frame.iloc[:, 2:], frame.iloc[:, :2]
    return split_phenotypes(frame, notes)


def phenotypes_of(given: Any, notes: list[str]) -> tuple[Dataset, Places]:
    """Take a BED file or its table, or values with their places."""
    if request := request_for(given, notes):
        given = read_phenotypes(request)
    with explained("the phenotypes"):
        values, places = _split(given, "phenotypes", notes)
        return as_dataset(values, name="The phenotypes"), _places(places, "phenotypes", notes)


def genotypes_of(given: Any, notes: list[str]) -> GenotypeTable:
    """Take a file, or values with their places."""
    if request := request_for(given, notes):
        return read_genotypes(request)
    with explained("the genotypes"):
        values, table = _split(given, "genotypes", notes)
        places, is_frame = _places(table, "genotypes", notes), isinstance(values, pd.DataFrame)
        index = values.index if is_frame and not is_default(values.index) else table.index
        people = list(map(id_text, values)) if is_frame else None
        if (
            is_frame
            and len(set(values.dtypes)) == 1
            and isinstance(values.dtypes.iloc[0], np.dtype)
        ):
            values = values.to_numpy()
        if type(values) is not np.ndarray or values.dtype.kind not in "biuf":
            values = as_dataset(values, name="The genotypes").source
            values = values.read(np.arange(values.shape[0])).dense()
        as_source(values, "The genotypes")  # which checks the shape
    names = ["."] * len(index) if is_default(index) else map(str, index)
    records = zip(
        places.chromosomes, places.positions.tolist(), names, [""] * len(index), strict=True
    )
    return GenotypeTable(compact(values), Variants.of(records), people)
