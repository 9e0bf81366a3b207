"""Genotypes, as copies of one allele with NaN for the missing, a few variants at a time."""

import functools
import hashlib
import threading
from array import array
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._data.lazy.addresses import Address, Version, stamp_of, version_of
from mmcdist._data.lazy.stores import BedStore
from mmcdist._errors import Error, InputError, SourceError, import_extra

MISSING = BedStore.missing  # among whole numbers
_DECIMALS = 6  # that a dosage in float32 is taken to have
_PLINK_ENDINGS = dict.fromkeys((".bed", ".bim", ".fam"), ".bed")
_PLINK_ENDINGS |= dict.fromkeys((".pgen", ".pvar", ".psam"), ".pgen")


class Variants(NamedTuple):
    """Sorted by chromosome, in the order that those first occur, and then by position."""

    chromosomes: list[str]
    starts: Ints  # (chromosomes + 1,)
    positions: Ints
    lines: Ints  # each one's place in its file
    text: Array  # bytes, in the file's order: a name, a tab, and the allele that is counted
    text_starts: Ints

    @classmethod
    def of(cls, records: Iterable[tuple[str, int, str, str]]) -> Self:
        """Collect each variant's chromosome, position, name and counted allele."""
        codes, positions, ends, text = array("q"), array("q"), array("q", [0]), bytearray()
        known: dict[str, int] = {}
        for chromosome, position, name, allele in records:
            codes.append(known.setdefault(chromosome, len(known)))
            positions.append(position)
            text += (
                f"{f'{chromosome}:{position}' if name in ('', '.') else name}\t{allele}".encode()
            )
            ends.append(len(text))
        if not known:
            raise InputError("The genotypes hold no variant with two alleles. Check the file.")
        lines, starts = np.lexsort((positions, codes)), np.append(0, np.bincount(codes).cumsum())
        names = np.frombuffer(text, np.uint8), np.array(ends).astype("<i8")
        return cls(list(known), starts, np.array(positions).astype("<i8")[lines], lines, *names)

    def name_and_allele(self, variant: int) -> list[str]:
        """Give those of one variant."""
        line = self.lines[variant]
        return (
            self.text[slice(*self.text_starts[line : line + 2])].tobytes().decode().rsplit("\t", 1)
        )


def compact(values: Array) -> Array:
    """Keep calls in a byte each."""
    if values.dtype == np.int8 or not ((values != values) | np.isin(values, (0, 1, 2))).all():
        return np.array(values)
    return np.where(values == values, values, np.int8(MISSING)).astype(np.int8)


def opened_vcf(path: str, *, lazy: bool = False) -> Any:
    """Open a VCF or BCF file."""
    cyvcf2 = import_extra("cyvcf2", extra="qtl", purpose="Reading a VCF file")
    return cyvcf2.VCF(path, gts012=True, strict_gt=True, lazy=lazy)


def has_index(vcf: Path | str) -> bool:
    """Tell whether tabix's or bcftools' index lies beside a file."""
    return any(Path(f"{vcf}{ending}").exists() for ending in (".tbi", ".csi"))


def is_vcf(path: Path) -> bool:
    """Tell a VCF or BCF file by its name."""
    return path.name.lower().endswith((".vcf", ".vcf.gz", ".vcf.bgz", ".bcf"))


def file_of_genotypes(path: Path) -> Path:
    """Go from any file of a PLINK set, or their common stem, to its .bed or .pgen."""
    if path.suffix in _PLINK_ENDINGS:
        return path.with_suffix(_PLINK_ENDINGS[path.suffix])
    of_stem = [] if is_vcf(path) else [Path(f"{path}{ending}") for ending in (".pgen", ".bed")]
    return next(filter(Path.exists, of_stem), path)


def dosages_in(record: Any) -> Array:
    """Give a VCF record's DS if it has that, and else its calls."""
    if "DS" in record.FORMAT:
        if (dosages := record.format("DS")).dtype.kind not in "fi":
            raise InputError("The VCF's header must declare DS as a Float. Add that FORMAT line.")
        return np.asarray(np.where(dosages[:, 0] >= -1e9, dosages[:, 0], np.nan), np.float32)
    if "GT" not in record.FORMAT:
        raise InputError(
            f"The variant at {record.CHROM}:{record.POS} has neither GT nor DS. Add one."
        )
    return np.array([0, 1, 2, np.nan], np.float32)[record.gt_types]


@functools.lru_cache(8)
def _digest(path: str, version: Version) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest_of(address: Address) -> str:
    """Hash a file, unless that was done since it last changed."""
    return _digest(address["path"], version_of(address))


class _OfThread(threading.local):
    reader: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _OfThread, ()


class Genotypes:
    """An array (variants, people), or the address of a file that every worker can read."""

    def __init__(self, source: Array | Address, variants: Variants, people: Ints) -> None:
        self._source, self._people, self._thread = source, people, _OfThread()
        self._variants = variants._replace(text=np.empty(0), text_starts=np.empty(0, np.int64))
        self._stamp = stamp_of(source) if isinstance(source, dict) else None
        self.size = variants.lines.size

    def read(self, span: slice) -> Floats:
        """Give some of the sorted variants, as (variants, people)."""
        lines, source = self._variants.lines[span], self._source
        values = self._fetch(source, lines, span) if isinstance(source, dict) else source[lines]
        values = values[:, self._people]
        if values.dtype == np.int8:
            return np.where(values == MISSING, np.nan, values)
        return (
            values.astype(float).round(_DECIMALS) if values.itemsize < 8 else values.astype(float)
        )

    def _fetch(self, address: Address, lines: Ints, span: slice) -> Array:
        try:
            if stamp_of(address) != self._stamp:
                raise ValueError("its size or its time is not what it was")
            if address["format"] == "vcf":
                return self._from_vcf(address, span)
            return (
                self._from_pgen(address, lines)
                if address["format"] == "pgen"
                else BedStore(address).read(1, lines)
            )
        except (Error, MemoryError):
            raise
        except Exception as error:
            raise SourceError(
                f"Can't read {address['path']} ({type(error).__name__}: {error}). Genotypes stay "
                "in their file, which every worker must find unchanged at that path. Put it in a "
                "folder that they all share, and give that path; a checkpoint then goes on."
            ) from error

    def _from_pgen(self, address: Address, lines: Ints) -> Floats:
        pgenlib = import_extra("pgenlib", extra="qtl", purpose="Reading a .pgen file")
        people = address["shape"][0]
        self._thread.reader = self._thread.reader or pgenlib.PgenReader(
            address["path"].encode(), people
        )
        self._thread.reader.read_dosages_list(
            lines.astype(np.uint32), out := np.empty((lines.size, people))
        )
        return np.where(out < 0, np.nan, out)

    def _from_vcf(self, address: Address, span: slice) -> Array:
        """A region brings all variants of its first position, and long ones that begin before."""
        if not (self._thread.reader or has_index(address["path"])):
            raise ValueError("its index, a .tbi or .csi file, must lie beside it")
        self._thread.reader = reader = self._thread.reader or opened_vcf(address["path"])
        (chromosomes, starts, positions, *_), rows = self._variants, []
        for code in np.flatnonzero((starts[1:] > span.start) & (starts[:-1] < span.stop)):
            first, end = max(span.start, starts[code]), min(span.stop, starts[code + 1])
            earlier = np.count_nonzero(
                positions[starts[code] : first][-10_000:] == positions[first]
            )
            region = reader(f"{chromosomes[code]}:{positions[first]}-{positions[end - 1]}")
            found = [dosages_in(x) for x in region if len(x.ALT) == 1 and positions[first] <= x.POS]
            if len(found) < earlier + end - first:
                raise ValueError("its index doesn't fit it; make that again, with tabix")
            rows += found[earlier : earlier + end - first]
        return np.array(rows)
