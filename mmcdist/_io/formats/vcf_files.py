"""One pass through a VCF or BCF file: its variants, and what the summary says of its fields."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mmcdist._arrays import Array
from mmcdist._data.chromosomes import standard_name
from mmcdist._data.genotypes import GenotypeTable, Record, Variants, compact
from mmcdist._data.vcf import NO_INTEGER, ROUNDING, VcfReader, has_index
from mmcdist._errors import InputError
from mmcdist._io.formats.file_ends import unfinished_line, unfinished_note
from mmcdist._machine import cache_bytes
from mmcdist._messages import counted, listed

_DOSAGES_AT_ONCE = 100_000
_NOTES = {
    "alleles": "Left out {} without exactly two alleles. To test those, split them, with bcftools "
    "norm -m-.",
    "DS and GT": "Used the dosages (DS) of {}, and a person's call where there is none. A haploid "
    "dosage is doubled, like a haploid call.",
    "DS of REF": "DS has a value for each allele (Number=R) at {}, and ALT's was used.",
    "DS alone": "With no calls (GT) to show who has one X, the dosages of {} there were used as "
    "they are. A man's should go from 0 to 2.",
    "negative": "A negative DS, at {}, counts as missing: the person's call was used, or else the "
    "variant's mean.",
    "GP": "Used the calls of {}, and not their probabilities (GP). To use those, convert the file "
    "with plink2 --vcf FILE dosage=GP --make-pgen.",
    "polyploid": "Calls have more than two alleles at {}. All were counted, and scaled to go from "
    "0 to 2, so a slope is the change for half of a person's copies.",
}


def read_vcf(path: Path, notes: list[str]) -> GenotypeTable:
    """A file with an index stays where it is. One without is held, if it is small."""
    reader = VcfReader(path)
    if not reader.people:
        raise InputError(f"{path} lists variants, but no people. Give the file with genotypes.")
    _check_last_line(path, notes)
    is_indexed = has_index(path)
    census = _Census(reader)
    rows: list[Array] = []
    most_rows = cache_bytes() // (2 * len(reader.people))

    def records() -> Iterator[Record]:
        for record in reader.records():
            if len(alleles := record.ALT) != 1:
                census.counts["alleles"] += 1
                continue
            census.add(record)
            if not is_indexed:
                rows.append(reader.copies(record))
            if len(rows) > most_rows:
                raise InputError(
                    f"{path} is too large to hold, and has no index by which to read a window. "
                    "Pack it with bgzip and index it with tabix, or convert it with plink2 "
                    "--make-pgen."
                )
            yield record.CHROM, record.POS, record.ID or ".", alleles[0]

    variants = Variants.of(records())
    notes += census.notes()
    address = {"format": "vcf", "path": str(path.absolute())}
    source = address if is_indexed else compact(np.array(rows))
    return GenotypeTable(source, variants, reader.people)


def filter_notes(failures: Counter[str], remedy: str) -> list[str]:
    """Tell of the variants that failed a filter, which are counted by their FILTER."""
    names = dict.fromkeys(name for text in failures for name in text.split(";"))
    return [
        f"Kept {counted(failures.total(), 'variant')} whose FILTER is not PASS "
        f"({listed(names, 4)}). To leave such variants out, use {remedy}."
    ] * bool(failures)


def _check_last_line(path: Path, notes: list[str]) -> None:
    """The library would take what is left of the last genotype, "0" of "0/1", for a whole one."""
    if path.suffix.lower() != ".vcf" or not (cells := unfinished_line(path).split(b"\t")[9:]):
        return
    *others, last = (len(re.findall(rb"[/|:](?=.)", cell)) for cell in cells)
    if last < min(others, default=0) or cells[-1].endswith((b"/", b"|", b":")) or not cells[-1]:
        raise InputError(f"{path} is cut short, within its last line. Copy or write it again.")
    notes.append(unfinished_note(path))


class _Census:
    """Counts the variants to which each note applies."""

    def __init__(self, reader: VcfReader) -> None:
        self.counts = Counter[str]()
        self._reader = reader
        self._failures = Counter[str]()
        self._layouts = Counter[tuple[str, ...]]()
        self._dosages: list[Array] = []
        self._batch = _DOSAGES_AT_ONCE // len(reader.people)

    def add(self, record: Any) -> None:
        fields = record.FORMAT
        self._layouts[record.CHROM, *fields] += 1
        if failed := record.FILTER:
            self._failures[failed] += 1
        if "GT" in fields and record.genotype.ploidy > 2:
            self.counts["polyploid"] += 1
        if "DS" in fields:
            self._dosages.append(self._reader.stated_dosages(record))
            if len(self._dosages) > self._batch:
                self._count_negative()

    def _count_negative(self) -> None:
        dosages = np.array(self._dosages, ndmin=2)
        is_negative = (dosages < -ROUNDING) & (dosages > NO_INTEGER)
        self.counts["negative"] += int(is_negative.any(axis=1).sum())
        self._dosages.clear()

    def notes(self) -> list[str]:
        self._count_negative()
        counts = self.counts.copy()
        for (chromosome, *fields), count in self._layouts.items():
            if "DS" not in fields:
                counts["GP"] += count * ("GP" in fields)
                continue
            counts["DS of REF"] += count * self._reader.has_dosage_of_ref
            counts["DS and GT"] += count * ("GT" in fields)
            counts["DS alone"] += count * ("GT" not in fields and standard_name(chromosome) == "X")
        found = [
            x.format(counted(counts[key], "variant")) for key, x in _NOTES.items() if counts[key]
        ]
        return found + filter_notes(self._failures, "bcftools view -f PASS,.")
