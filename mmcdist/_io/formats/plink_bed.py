"""PLINK 1's binary files: genotypes in a .bed, variants in a .bim, and people in a .fam."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from mmcdist._data.lazy.lazy_source import LazySource
from mmcdist._data.lazy.stores import BedStore
from mmcdist._errors import InputError, import_extra
from mmcdist._io.cells import Cell
from mmcdist._io.formats.plink_raw import decode_pedigree
from mmcdist._io.formats.plink_sheet import PEDIGREE
from mmcdist._io.limits import check_limit
from mmcdist._io.raw_matrix import RawMatrix
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.sheet import Sheet
from mmcdist._io.text import text_lines

_MAGIC = b"\x6c\x1b\x01"
_HAPLOID = {"X": "X", "23": "X", "Y": "Y", "24": "Y", "M": "MT", "MT": "MT", "26": "MT"}


def read_bed(path: Path, request: ReadRequest) -> RawMatrix:
    """Read the names, and leave the genotypes where they are."""
    import_extra("bed_reader", extra="plink", purpose=f"Reading {path.name}")
    if request.layer is not None:
        raise InputError(f"{path} is a single matrix, so leave out --layer.")
    check_magic(path)
    people = list(records(path.with_suffix(".fam"), request))
    variants, chromosomes = [], Counter[str]()
    for chromosome, name, _, position, first, second in records(path.with_suffix(".bim"), request):
        variants.append(f"{chromosome}:{position}:{first}:{second}" if name == "." else name)
        chromosomes[chromosome] += 1
    _note_sex_chromosomes(chromosomes, request)
    store = opened_store(path, len(people), len(variants))
    columns: dict[str, list[Cell]] = {
        name: [p[i] for p in people] for i, name in enumerate(PEDIGREE)
    }
    names = [person[1] for person in people]
    sheet = Sheet.of(path.with_suffix(".fam"), columns, names, ".")
    genotypes = LazySource(store)
    values = genotypes.load() if genotypes.is_small else genotypes
    return decode_pedigree(RawMatrix(values, names, variants, {0: sheet}, 0), request)


def check_magic(path: Path) -> None:
    """Refuse any other kind of .bed."""
    with path.open("rb") as file:
        if file.read(3) != _MAGIC:
            raise InputError(
                f"{path} is not a .bed of PLINK's, stored variant by variant. Write one with "
                "plink --make-bed. (For a BED file of phenotypes, add --genotypes.)"
            )


def opened_store(path: Path, people: int, variants: int) -> BedStore:
    """Check the file's size against its .fam and .bim."""
    try:
        return BedStore({"format": "bed", "path": str(path.resolve()), "shape": [people, variants]})
    except ValueError as error:
        raise InputError(
            f"{path} doesn't fit its .bim and .fam: {error}. Use the three files of one PLINK run."
        ) from None


def _note_sex_chromosomes(chromosomes: Counter[str], request: ReadRequest) -> None:
    found = Counter[str]()
    for name, count in chromosomes.items():
        found[_HAPLOID.get(name.upper().removeprefix("CHR"), "")] += count
    if where := ", ".join(f"{count:,} on {name}" for name, count in found.items() if name):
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
    with ExitStack() as files:
        for number, line in enumerate(text_lines(path, request.encoding, files), 1):
            if not (fields := line.split()):
                continue
            if len(fields) < len(PEDIGREE):
                raise InputError(
                    f"{path}, line {number} has {len(fields)} fields, and PLINK writes six, with "
                    "spaces or tabs between them. Write it again with plink --make-bed."
                )
            check_limit(path, count := count + 1, "rows or columns")
            yield fields[: len(PEDIGREE)]
    if not count:
        raise InputError(f"{path} is empty. Write it again with plink --make-bed.")
