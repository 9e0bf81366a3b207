"""Phenotypes and genotypes as users give them, lined up by place."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mmcdist._arrays import Array, Ints
from mmcdist._data.containers import explained, familiar
from mmcdist._data.convert import as_dataset, as_source, id_text, is_default
from mmcdist._data.dataset import Dataset
from mmcdist._data.genotypes import Variants, compact
from mmcdist._errors import InputError
from mmcdist._io.formats.genotype_files import GenotypeTable, read_genotypes
from mmcdist._io.formats.phenotype_bed import read_phenotypes
from mmcdist._io.read_request import ReadRequest
from mmcdist._messages import listed

_CHROMOSOME = ("chr", "chrom", "chromosome")
_POSITION = ("pos", "position", "tss")
_ALIASES = {"23": "X", "24": "Y", "26": "MT", "M": "MT"}  # PLINK's numbers, and UCSC's name


class Places(NamedTuple):
    """Where some genes or variants lie. Positions count from 1."""

    chromosomes: list[str]
    positions: Ints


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
    is_whole = ((np.array(numbers) >= 0) & (np.array(numbers) % 1 == 0)).all(axis=0)
    if (wrong := np.flatnonzero(~is_whole)).size:
        raise InputError(
            f"Of the {what}, number {wrong[0] + 1:,} has no whole number as its position. Correct "
            "it."
        )
    if position is None:
        (start, end), is_minus = numbers, np.asarray(columns.get("strand", "+")) == "-"
        numbers = [np.where(is_minus, end, start + 1)]
        if "strand" not in columns and (count := int(np.count_nonzero(end > start + 1))):
            notes.append(
                f"{count:,} of the {what} span more than one base, and have no strand. Their "
                "windows lie around their starts, as in FastQTL."
            )
    return Places(list(map(id_text, chromosome)), numbers[0].astype(np.int64))


def _split(given: Any, what: str) -> tuple[Any, pd.DataFrame]:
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
    width = 6 if names[5:] == ["strand"] else 4
    header = ["chr", "start", "end", "id", "group", "strand"][:width]
    places = frame.iloc[:, :width].set_axis(header, axis=1)
    return frame.iloc[:, width:].set_axis(pd.Index(places.id)), places


def phenotypes_of(given: Any, notes: list[str]) -> tuple[Dataset, Places]:
    """Take a BED file or its table, or values with their places."""
    if request := request_for(given, notes):
        given = read_phenotypes(request)
    with explained("the phenotypes"):
        values, places = _split(given, "phenotypes")
        return as_dataset(values, name="The phenotypes"), _places(places, "phenotypes", notes)


def genotypes_of(given: Any, notes: list[str]) -> GenotypeTable:
    """Take a file, or values with their places."""
    if request := request_for(given, notes):
        return read_genotypes(request)
    with explained("the genotypes"):
        values, table = _split(given, "genotypes")
        places, is_frame = _places(table, "genotypes", notes), isinstance(values, pd.DataFrame)
        index = values.index if is_frame and not is_default(values.index) else table.index
        people = list(map(id_text, values)) if is_frame and not is_default(values.columns) else None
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


def _chromosome(name: str) -> str:
    return name.upper().removeprefix("CHR")


def windows_of(genes: Places, variants: Variants, reach: int) -> Array:
    """Give each gene's first variant, and the one after its last, as (genes, 2)."""
    codes = {_chromosome(name): code for code, name in enumerate(variants.chromosomes)}
    if len(codes) < len(variants.chromosomes):
        raise InputError(
            f"The genotypes spell a chromosome in two ways: {listed(variants.chromosomes, 60)}. "
            "Use one."
        )
    codes = {_ALIASES.get(name, name): code for name, code in codes.items()} | codes
    names = [_chromosome(name) for name in genes.chromosomes]
    own = np.array([codes.get(name, codes.get(_ALIASES.get(name, name), -1)) for name in names])
    if (own < 0).all():
        raise InputError(
            f"The phenotypes' chromosomes ({listed(dict.fromkeys(genes.chromosomes), 3)}) are not "
            f"those of the genotypes ({listed(variants.chromosomes, 3)}). Check that they belong "
            "together."
        )
    windows = np.zeros((own.size, 2), np.int64)
    for code in np.unique(own[own >= 0]):
        first, end = variants.starts[code : code + 2]
        ends = genes.positions[own == code, None] + [-reach, reach + 1]
        windows[own == code] = first + np.searchsorted(variants.positions[first:end], ends)
    return windows
