"""Phenotypes, genotypes and covariates as users give them, lined up by person and by place."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mmcdist._arrays import Array, Ints
from mmcdist._data.alignment import Names, loose_name, match_samples
from mmcdist._data.containers import explained, familiar
from mmcdist._data.convert import as_dataset, as_source, id_text, is_default
from mmcdist._data.dataset import Dataset
from mmcdist._data.genotypes import Variants, compact
from mmcdist._errors import InputError
from mmcdist._io.formats.choose import read_sheet
from mmcdist._io.formats.genotype_files import GenotypeTable, read_genotypes
from mmcdist._io.formats.phenotype_bed import read_phenotypes
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sheet import Sheet
from mmcdist._messages import counted, listed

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


def covariates_of(given: Any, people: pd.Index | None, notes: list[str]) -> Any:
    """Give a table with a row for each person, whichever way round it came."""
    known = set() if people is None else {loose_name(id_text(name)) for name in people}

    def overlap(names: Any) -> int:
        return len(known.intersection(loose_name(id_text(name)) for name in names))

    if request := request_for(given, notes):
        sheet = read_sheet(request.path, request)
        key = max(
            range(min(2, len(sheet.header))), key=lambda place: (overlap(sheet.texts(place)), place)
        )
        if overlap(sheet.header[1:]) > overlap(sheet.texts(key)):
            rows = zip(sheet.texts(0), zip(*sheet.columns[1:], strict=True), strict=True)
            columns: dict[str, Any] = {name: list(x) for name, x in [("", sheet.header[1:]), *rows]}
            if len(columns) <= len(sheet.places):
                raise InputError(
                    f"{sheet.path} names a covariate twice, or not at all. Correct it."
                )
            sheet, key = Sheet.of(sheet.path, columns, sheet.header[1:], sheet.decimal), 0
        return pd.DataFrame(
            {x: sheet.column(x, "covariate") for x in sheet.header[key + 1 :]}, sheet.texts(key)
        )
    given = familiar(given, "covariates")
    if (
        isinstance(given, pd.DataFrame)
        and not is_default(given.columns)
        and overlap(given) > overlap(given.index)
    ):
        given = given.T.infer_objects()
    return given.to_frame() if isinstance(given, pd.Series) else given


def common_people(phenotypes: Dataset, others: dict[str, Any], notes: list[str]) -> dict[str, Ints]:
    """Give each person's place among each of the others, or −1. Those are names, or a number."""
    places = {}
    for what, offered in others.items():
        if phenotypes.samples is None or is_default(phenotypes.samples) or isinstance(offered, int):
            if (count := offered if isinstance(offered, int) else len(offered)) != phenotypes.n:
                raise InputError(
                    f"The phenotypes have {phenotypes.n:,} people, and the {what} {count:,}. Name "
                    "the people in both, or give them in one order."
                )
            places[what] = np.arange(count)
            continue
        ours, theirs = (pd.Index(list(map(id_text, x))) for x in (phenotypes.samples, offered))
        match = match_samples(
            Names("The phenotypes", ours),
            Names(f"The {what}", theirs),
            from_files=True,
            common=True,
        )
        places[what], lacking = match.places, ours[match.places < 0]
        if len(lacking) > len(ours) - 3:
            raise InputError(
                f"The phenotypes' people ({listed(ours, 3)}) are not those of the {what} "
                f"({listed(theirs, 3)}). Use the same names in both."
            )
        notes += match.notes
        if len(lacking):
            notes.append(
                f"Left out {counted(len(lacking), 'person', 'people')} with no {what}: "
                f"{listed(lacking, 5)}."
            )
    return places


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
