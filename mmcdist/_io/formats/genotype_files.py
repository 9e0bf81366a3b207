"""The people and the variants of a PLINK .bed, a .pgen or a VCF file, for a test of windows."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array
from mmcdist._data.genotypes import (
    Variants,
    compact,
    dosages_in,
    file_of_genotypes,
    has_index,
    is_vcf,
    opened_vcf,
)
from mmcdist._data.lazy.addresses import Address
from mmcdist._errors import InputError, import_extra
from mmcdist._io.formats import plink_bed
from mmcdist._io.opening import reading
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.text import text_lines
from mmcdist._machine import cache_bytes
from mmcdist._messages import counted

Record = tuple[str, int, str, str]


class GenotypeTable(NamedTuple):
    """Where the genotypes are, and what they are of."""

    source: Array | Address
    variants: Variants
    people: list[str] | None


def read_genotypes(request: ReadRequest) -> GenotypeTable:
    """Take any file of a PLINK set, or their common stem."""
    path = file_of_genotypes(request.path)
    if is_vcf(path):
        with reading(path):
            return _of_vcf(path, request)
    if path.suffix not in (".bed", ".pgen"):
        raise InputError(
            f"{path} is no .bed, .pgen, .vcf.gz or .bcf file of genotypes. Check the path, or "
            "convert it with plink2 --make-pgen."
        )
    with reading(path):
        return _of_bed(path, request) if path.suffix == ".bed" else _of_pgen(path, request)


def _of_bed(path: Path, request: ReadRequest) -> GenotypeTable:
    import_extra("bed_reader", extra="qtl", purpose=f"Reading {path.name}")
    plink_bed.check_magic(path)
    people = [fields[1] for fields in plink_bed.records(path.with_suffix(".fam"), request)]
    lines = plink_bed.records(path.with_suffix(".bim"), request)
    variants = Variants.of((x[0], int(x[3]), x[1], x[4]) for x in lines)
    store = plink_bed.opened_store(path, len(people), variants.lines.size)
    assert store.address
    return GenotypeTable(store.address, variants, people)


def _columns(
    path: Path, request: ReadRequest, names: list[str], usual: list[int]
) -> Iterator[list[str]]:
    """Give some columns of a .pvar or .psam. With no header, it is laid out as a .bim or .fam."""
    if not path.is_file():
        raise InputError(f"{request.path} needs {path.name} beside it. Put it there, unpacked.")
    with ExitStack() as files:
        for fields in filter(None, map(str.split, text_lines(path, request.encoding, files))):
            if not fields[0].startswith("#"):
                yield [fields[place] for place in usual]
            elif not fields[0].startswith("##"):
                usual = list(map([fields[0][1:], *fields[1:]].index, names))


def _of_pgen(path: Path, request: ReadRequest) -> GenotypeTable:
    pgenlib = import_extra("pgenlib", extra="qtl", purpose=f"Reading {path.name}")

    def records() -> Iterator[Record]:
        names = ["CHROM", "POS", "ID", "ALT"]
        for chromosome, position, name, allele in _columns(
            path.with_suffix(".pvar"), request, names, [0, 3, 1, 4]
        ):
            if "," in allele:
                raise InputError(
                    f"In {path}, the variant at {chromosome}:{position} has more than two alleles. "
                    "Leave such variants out, with plink2 --max-alleles 2 --make-pgen."
                )
            yield chromosome, int(position), name, allele

    people = [name for [name] in _columns(path.with_suffix(".psam"), request, ["IID"], [1])]
    variants = Variants.of(records())
    with pgenlib.PgenReader(bytes(path), len(people)) as reader:
        if (count := reader.get_variant_ct()) != variants.lines.size:
            raise InputError(
                f"{path} has {count:,} variants, and its .pvar {variants.lines.size:,}. Use the "
                "three files of one PLINK run."
            )
    return GenotypeTable(
        {"format": "pgen", "path": str(path.resolve()), "shape": [len(people), count]},
        variants,
        people,
    )


def _of_vcf(path: Path, request: ReadRequest) -> GenotypeTable:
    """A file with an index stays where it is. One without is held, if it is small."""
    whole = path.absolute()  # which the library can't take for a web address
    is_indexed = has_index(whole)
    reader, rows, others = opened_vcf(str(whole), lazy=is_indexed), list[Array](), [0]
    people = list(reader.samples)

    def records() -> Iterator[Record]:
        for record in reader:
            if len(record.ALT) != 1:
                others[0] += 1
                continue
            if not is_indexed:
                rows.append(dosages_in(record))
            if 4 * len(rows) * len(people) > 2 * cache_bytes():
                raise InputError(
                    f"{path} is too large to hold, and has no index by which to read a window. "
                    "Pack it with bgzip and index it with tabix, or convert it with plink2 "
                    "--make-pgen."
                )
            yield record.CHROM, record.POS, record.ID or ".", record.ALT[0]

    variants = Variants.of(records())
    if others[0]:
        request.left_out.append(
            f"Left out {counted(others[0], 'variant')} without exactly two alleles. To test those, "
            "split them, with bcftools norm -m-."
        )
    address = {"format": "vcf", "path": str(whole)}
    return GenotypeTable(address if is_indexed else compact(np.array(rows)), variants, people)
