"""The records of a VCF or BCF file, and each person's copies of a record's ALT allele."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mmcdist._arrays import Array, Ints
from mmcdist._data.bgzf import check_last_block
from mmcdist._data.chromosomes import HAPLOID, standard_name
from mmcdist._errors import InputError, SourceError, import_extra

ROUNDING = 0.01  # by which a dosage may lie outside its range
NO_INTEGER = -1e9  # htslib's marks for a missing integer lie below this
_NO_ALLELE = -1  # a "." in a call
_PADDING = -2  # after a call that is shorter than the record's longest
_COPIES = np.array([0, 1, 2, np.nan], np.float32)


def has_index(vcf: Path | str) -> bool:
    """Tell whether tabix's or bcftools' index lies beside a file."""
    return any(Path(f"{vcf}{ending}").exists() for ending in (".tbi", ".csi"))


def is_vcf(path: Path) -> bool:
    """Tell a VCF or BCF file by its name."""
    return path.name.lower().endswith((".vcf", ".vcf.gz", ".vcf.bgz", ".bcf"))


class VcfReader:
    """An open file, for one thread."""

    def __init__(self, path: Path) -> None:
        cyvcf2 = import_extra("cyvcf2", extra="qtl", purpose="Reading a VCF file")
        if "CYVCF2_HTSLIB_LOG_LEVEL" not in os.environ:
            cyvcf2.cyvcf2.set_htslib_log_level(0)
        warnings.filterwarnings("ignore", "no intervals found", module=__name__)  # we say why
        check_last_block(path)
        self.path = path
        try:
            # The library can't take an absolute path for a web address.
            self._file = cyvcf2.VCF(str(path.absolute()), gts012=True, strict_gt=True)
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(
                f"{path} has no whole VCF header. That begins with ##fileformat, in plain UTF-8, "
                "and ends with a #CHROM line that names each person once, with tabs between. "
                "Copy or write the file again."
            ) from error
        self.people: list[str] = list(self._file.samples)
        declared = (x.info() for x in self._file.header_iter() if x.type == "FORMAT")
        self.has_dosage_of_ref = any(x["ID"] == "DS" and x["Number"] == "R" for x in declared)

    def records(self) -> Iterator[Any]:
        """Give all records, in the file's order."""
        last = None
        try:
            for record in self._file:
                if record.FORMAT:
                    yield (last := record)
                elif record.CHROM:  # or else the line is blank
                    raise ValueError("a record has no genotypes")
        except MemoryError:
            raise
        except Exception as error:
            place = f"the variant at {last.CHROM}:{last.POS}" if last else "its header"
            raise InputError(
                f"{self.path} is cut short or damaged after {place}: the next line must have a "
                f"position in plain digits, and a genotype for each of {len(self.people):,} "
                "people. Delete any blank lines, or copy or write the file again."
            ) from error

    def records_at(self, chromosome: str, positions: Ints, skip: int) -> Iterator[Any]:
        """Give consecutive records with two alleles, after `skip` at the first position."""
        if not has_index(self.path):
            raise ValueError("its index, a .tbi or .csi file, must lie beside it")
        wanted = [int(positions[0])] * skip + positions.tolist()
        try:
            # A region also brings long variants that begin before it.
            region = self._file(f"{chromosome}:{wanted[0]}-{wanted[-1]}")
            found = (x for x in region if len(x.ALT) == 1 and wanted[0] <= x.POS)
            for number, position in enumerate(wanted):
                record = next(found)
                if (chromosome, position) != (record.CHROM, record.POS):
                    raise ValueError("another variant was found")
                if number >= skip:
                    yield record
        except MemoryError:
            raise
        except Exception as error:
            command = "bcftools index -f" + " -t" * Path(f"{self.path}.tbi").exists()
            raise SourceError(
                f"The index of {self.path} doesn't fit it, and may be that of an earlier file. "
                f"Delete the .tbi or .csi, and make it again with {command}."
            ) from error

    def copies(self, record: Any) -> Array:
        """Give each person's DS, or else the call, from 0 to 2 whatever the ploidy."""
        fields = record.FORMAT
        if "DS" not in fields:
            if "GT" not in fields:
                raise InputError(
                    f"In {self.path}, the variant at {record.CHROM}:{record.POS} has neither GT "
                    "nor DS. Add one."
                )
            return _calls(record)
        dosages = self.stated_dosages(record).astype(np.float32, copy=False)
        if has_gaps := not dosages.min() >= 0:
            dosages = np.where(dosages >= -ROUNDING, dosages.clip(0), np.float32(np.nan))
        if "GT" not in fields:
            return dosages
        alleles = record.genotype.array()[:, :-1]
        if alleles.shape[1] != 2 or alleles[:, 1].min() == _PADDING:
            dosages = (2 * dosages / _ploidies(record.CHROM, alleles, dosages)).astype(np.float32)
        return np.where(np.isnan(dosages), _calls(record), dosages) if has_gaps else dosages

    def stated_dosages(self, record: Any) -> Array:
        """Give the ALT allele's DS as the file has it."""
        dosages: Array = record.format("DS")
        if dosages.dtype.kind not in "fi":
            raise InputError(
                f"The header of {self.path} must declare DS as a Float. Add the line "
                '##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage">.'
            )
        if dosages.shape[1] > 1 + self.has_dosage_of_ref:
            raise InputError(
                f"In {self.path}, DS has {dosages.shape[1]} values for a person at {record.CHROM}:"
                f"{record.POS}, which has one ALT allele. If they are REF's and ALT's, declare DS "
                "with Number=R. Or use the calls, after bcftools annotate -x FORMAT/DS."
            )
        return dosages[:, -1]


def _calls(record: Any) -> Array:
    """A call that lacks any of its alleles is missing."""
    if record.genotype.ploidy <= 2:  # which is quicker than record.ploidy
        return np.asarray(_COPIES[record.gt_types])
    alleles = record.genotype.array()[:, :-1]
    copies = 2 * (alleles > 0).sum(axis=1) / (alleles != _PADDING).sum(axis=1).clip(1)
    is_missing = (alleles == _NO_ALLELE).any(axis=1) | (alleles[:, 0] == _PADDING)
    return np.where(is_missing, np.nan, copies).astype(np.float32)


def _ploidies(chromosome: str, alleles: Array, dosages: Array) -> Array:
    """Give the most that each person's DS could be."""
    ploidies: Array = (alleles != _PADDING).sum(axis=1).clip(1)
    is_dot = (ploidies == 1) & (alleles[:, 0] < 0)
    is_haploid = (ploidies == 1) & ~is_dot
    # A lone "." is PLINK's uncertain haploid call, and other programs' missing call of any ploidy.
    may_be_haploid = is_haploid.any() or standard_name(chromosome) in HAPLOID
    if not may_be_haploid or (dosages[is_dot] > 1 + ROUNDING).any():
        ploidies[is_dot] = max(2, ploidies.max())
    if (dosages[is_haploid] > 1 + ROUNDING).any():  # their writer has doubled them already
        ploidies[ploidies == 1] = 2
    return ploidies
