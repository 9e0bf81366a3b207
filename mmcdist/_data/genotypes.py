"""Genotypes, as copies of one allele with NaN for the missing, a few variants at a time."""

import functools
import hashlib
import threading
from array import array
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._data.lazy.addresses import Address, Version, stamp_of, version_of
from mmcdist._data.lazy.stores import BedStore
from mmcdist._data.vcf import VcfReader, is_vcf
from mmcdist._errors import Error, InputError, SourceError, import_extra

MISSING = BedStore.missing  # among whole numbers
_DECIMALS = 6  # that a dosage in float32 is taken to have
_PLINK_ENDINGS = dict.fromkeys((".bed", ".bim", ".fam"), ".bed")
_PLINK_ENDINGS |= dict.fromkeys((".pgen", ".pvar", ".psam"), ".pgen")

Record = tuple[str, int, str, str]


class Variants(NamedTuple):
    """Sorted by chromosome, in the order that those first occur, and then by position.

    Parts that were `joined` count as one chromosome, and may be named more than once.
    """

    chromosomes: list[str]
    starts: Ints  # (chromosomes + 1,)
    positions: Ints
    lines: Ints  # each one's place in its file
    text: Array  # bytes, in the file's order: a name, a tab, and the allele that is counted
    text_starts: Ints

    @classmethod
    def of(cls, records: Iterable[Record]) -> Self:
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
            raise InputError(
                "The genotypes hold no variant with two alleles. Check that it is the right file, "
                "and not cut short."
            )
        lines, starts = np.lexsort((positions, codes)), np.append(0, np.bincount(codes).cumsum())
        names = np.frombuffer(text, np.uint8), np.array(ends).astype("<i8")
        return cls(list(known), starts, np.array(positions).astype("<i8")[lines], lines, *names)

    def name_and_allele(self, variant: int) -> list[str]:
        """Give those of one variant."""
        line = self.lines[variant]
        return (
            self.text[slice(*self.text_starts[line : line + 2])].tobytes().decode().rsplit("\t", 1)
        )

    def joined(self, parts: list[str]) -> Self:
        """Sort the variants of several chromosomes as those of one."""
        is_part = np.isin(self.chromosomes, parts)
        codes = np.repeat(np.arange(is_part.size), np.diff(self.starts))
        order = np.lexsort((self.positions, np.where(is_part[codes], is_part.argmax(), codes)))
        starts = np.flatnonzero(np.diff(codes[order], prepend=-1, append=-1))
        return self._replace(
            chromosomes=[self.chromosomes[code] for code in codes[order[starts[:-1]]]],
            starts=starts,
            positions=self.positions[order],
            lines=self.lines[order],
        )

    def records_in(self, reader: VcfReader, span: slice) -> Iterator[Any]:
        """Find some of these in their indexed VCF."""
        for name, start, stop in zip(self.chromosomes, self.starts, self.starts[1:], strict=False):
            first = max(span.start, start)
            if (positions := self.positions[first : min(span.stop, stop)]).size:
                earlier = first - start - np.searchsorted(self.positions[start:first], positions[0])
                yield from reader.records_at(name, positions, int(earlier))


class GenotypeTable(NamedTuple):
    """Where the genotypes are, and what they are of."""

    source: Array | Address
    variants: Variants
    people: list[str] | None


def compact(values: Array) -> Array:
    """Keep calls in a byte each."""
    if values.dtype == np.int8 or not ((values != values) | np.isin(values, (0, 1, 2))).all():
        return np.array(values)
    return np.where(values == values, values, np.int8(MISSING)).astype(np.int8)


def file_of_genotypes(path: Path) -> Path:
    """Go from any file of a PLINK set, or their common stem, to its .bed or .pgen."""
    if path.suffix in _PLINK_ENDINGS:
        return path.with_suffix(_PLINK_ENDINGS[path.suffix])
    of_stem = [] if is_vcf(path) else [Path(f"{path}{ending}") for ending in (".pgen", ".bed")]
    return next(filter(Path.exists, of_stem), path)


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
        reader = self._thread.reader = self._thread.reader or VcfReader(Path(address["path"]))
        return np.array([reader.copies(x) for x in self._variants.records_in(reader, span)])
