"""PLINK 1's binary files: genotypes in a .bed, variants in a .bim, and people in a .fam."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from mmcdist._data.chromosomes import HAPLOID, may_have_codes, plain_name, standard_name
from mmcdist._data.genotypes import GenotypeTable, Variants
from mmcdist._data.lazy.lazy_source import LazySource
from mmcdist._data.lazy.stores import BedStore
from mmcdist._errors import InputError, import_extra
from mmcdist._io.cells import Cell, as_text
from mmcdist._io.formats.plink_raw import decode_pedigree
from mmcdist._io.formats.plink_sheet import PEDIGREE
from mmcdist._io.limits import check_limit
from mmcdist._io.raw_matrix import RawMatrix
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sheet import Sheet
from mmcdist._io.text import text_lines

_MAGIC = b"\x6c\x1b\x01"
_GROUPED = re.compile(r"\d{1,3}\.000")  # a spreadsheet's thousands
_DIPLOID_X = ("PAR1", "PAR2", "XY", "25")


def read_bed(path: Path, request: ReadRequest) -> RawMatrix:
    """Read the names, and leave the genotypes where they are."""
    import_extra("bed_reader", extra="plink", purpose=f"Reading {path.name}")
    if request.layer is not None:
        raise InputError(f"{path} is a single matrix, so leave out --layer.")
    _check_magic(path)
    people = list(records(path.with_suffix(".fam"), request))
    variants, chromosomes = [], Counter[str]()
    for chromosome, name, _, position, first, second in records(path.with_suffix(".bim"), request):
        variants.append(f"{chromosome}:{position}:{first}:{second}" if name == "." else name)
        chromosomes[chromosome] += 1
    _note_sex_chromosomes(chromosomes, request)
    store = _opened_store(path, len(people), len(variants))
    columns: dict[str, list[Cell]] = {
        name: [p[i] for p in people] for i, name in enumerate(PEDIGREE)
    }
    names = [person[1] for person in people]
    sheet = Sheet.of(path.with_suffix(".fam"), columns, names, ".")
    genotypes = LazySource(store)
    values = genotypes.load() if genotypes.is_small else genotypes
    return decode_pedigree(RawMatrix(values, names, variants, {0: sheet}, 0), request)


def read_bed_by_place(path: Path, request: ReadRequest) -> GenotypeTable:
    """Do as `read_bed`, for a test of windows."""
    import_extra("bed_reader", extra="qtl", purpose=f"Reading {path.name}")
    _check_magic(path)
    fam = path.with_suffix(".fam")
    bim = path.with_suffix(".bim")
    families, people, *_ = zip(*records(fam, request), strict=True)
    lines = records(bim, request)
    variants = Variants.of((x[0], position_of(x[3], x[1], bim), x[1], x[4]) for x in lines)
    store = _opened_store(path, len(people), variants.lines.size)
    assert store.address
    names = names_of_people(fam, {"FID": families, "IID": people}, request)
    return GenotypeTable(store.address, variants, names)


def names_of_people(
    path: Path, ids: Mapping[str, Sequence[str]], request: ReadRequest
) -> list[str]:
    """Name the people of a .fam or .psam, from its IID and any FID, as `read_bed` does."""
    people = list(ids["IID"])
    sheet = Sheet.of(path, {name: list(cells) for name, cells in ids.items()}, people, ".")
    return decode_pedigree(RawMatrix(None, people, sheets={0: sheet}), request).rows or []


def position_of(text: str, variant: str, path: Path) -> int:
    """Read a position. R writes a round one as 1e+05."""
    if text.isdecimal():
        return int(text)
    with suppress(ValueError):
        if float(text).is_integer() and not _GROUPED.fullmatch(text):
            return int(float(text))
    raise InputError(
        f"In {path}, the position of {variant!r} is {text!r}. Write a whole number in plain "
        "digits, and keep PLINK's order of the columns."
    )


def check_long_line(path: Path, number: int, after_position: str) -> None:
    """Allow more columns at the end, but not a space in a name or a position, as in 1 000 000."""
    if after_position.isdecimal():
        raise InputError(
            f"{path}, line {number} has too many fields. Take the spaces out of its names and "
            "numbers."
        )


def fields_of(line: str) -> list[str]:
    """Split a line at spaces and tabs. R's write.table puts quotes around text."""
    fields = line.split()
    return fields if line.isascii() and '"' not in line else [as_text(x).strip('"') for x in fields]


def _check_magic(path: Path) -> None:
    """Refuse any other kind of .bed."""
    with path.open("rb") as file:
        if file.read(3) != _MAGIC:
            raise InputError(
                f"{path} is not a .bed of PLINK's, stored variant by variant. Write one with "
                "plink --make-bed. (For a BED file of phenotypes, add --genotypes.)"
            )


def _opened_store(path: Path, people: int, variants: int) -> BedStore:
    """Check the file's size against its .fam and .bim."""
    try:
        store = BedStore(
            {"format": "bed", "path": str(path.resolve()), "shape": [people, variants]}
        )
    except ValueError as error:
        raise InputError(
            f"{path} doesn't fit its .bim and .fam: {error}. One may be cut short. Use the three "
            "files of one PLINK run."
        ) from None
    # Four people share a byte, so the size can't show that the .fam has lost one or two.
    width = -(-people // 4)
    start = np.fromfile(path, np.uint8, width * min(variants, 1 + 10**6 // width), offset=3)
    if people % 4 and np.ptp(start[width - 1 :: width] >> 2 * (people % 4)):
        raise InputError(
            f"{path} has genotypes of more people than the {people:,} in its .fam, which may be "
            "cut short. Use the three files of one PLINK run."
        )
    return store


def _note_sex_chromosomes(chromosomes: Counter[str], request: ReadRequest) -> None:
    found = Counter[str]()
    has_codes = may_have_codes(chromosomes)
    for name, count in chromosomes.items():
        if plain_name(name) not in _DIPLOID_X:
            found[standard_name(name, has_codes=has_codes)] += count
    if where := ", ".join(
        f"{count:,} on {name}" for name, count in found.items() if name in HAPLOID
    ):
        request.left_out.append(
            f"Variants on human sex chromosomes and mitochondria ({where}) are counted as the .bed "
            "has them: a single copy, such as a man's X, is 0 or 2, like a homozygote. Sex is not "
            "adjusted for unless you ask, as with --strata SEX."
        )


def records(path: Path, request: ReadRequest) -> Iterator[list[str]]:
    """Give the six fields of each line."""
    if not path.is_file():
        raise InputError(f"{request.path} needs {path.name} beside it. Put it there.")
    count = 0
    is_bim = path.suffix == ".bim"
    with ExitStack() as files:
        for number, line in enumerate(text_lines(path, request.encoding, files), 1):
            if not (fields := fields_of(line)):
                continue
            if len(fields) < len(PEDIGREE):
                raise InputError(
                    f"{path}, line {number} has {len(fields)} fields, and PLINK writes six, with "
                    "spaces or tabs between them. It may be cut short. Write it again with plink "
                    "--make-bed."
                )
            if is_bim and len(fields) > len(PEDIGREE):
                check_long_line(path, number, fields[4])
            check_limit(path, count := count + 1, "rows or columns")
            yield fields[: len(PEDIGREE)]
    if not count:
        raise InputError(f"{path} is empty. Write it again with plink --make-bed.")
