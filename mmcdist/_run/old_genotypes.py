"""Recognizes a VCF that random streams up to 5 read otherwise than it is read now."""

from pathlib import Path
from typing import Any

import numpy as np

from mmcdist._arrays import Array
from mmcdist._data.design_spec import DesignSpec
from mmcdist._data.genotypes import Variants, digest_of
from mmcdist._data.vcf import NO_INTEGER, VcfReader
from mmcdist._errors import InputError, SourceError


def refers_to_vcf(options: dict[str, Any]) -> bool:
    """Tell whether a test's genotypes stay in such a file."""
    return bool(options.get("words", {}).get("genotypes", {}).get("format") == "vcf")


def was_misread(spec: DesignSpec) -> bool:
    """Compare both readings, for the test's own people and windows."""
    if not refers_to_vcf(spec.options):
        return False
    address = spec.options["words"]["genotypes"]
    try:
        if digest_of(address) != spec.options["genotype_hash"]:
            raise ValueError("it has changed")
        return _differs(VcfReader(Path(address["path"])), spec)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError) and not isinstance(error, SourceError):
            return True  # it is now refused
        raise SourceError(f"Can't read {address['path']} ({error}).") from error


def _differs(reader: VcfReader, spec: DesignSpec) -> bool:
    arrays = (spec.arrays[f"variant_{name}"] for name in Variants._fields[1:])
    variants = Variants(spec.options["chromosomes"][1], *arrays)
    people = spec.arrays["people"]
    done = 0
    for first, end in sorted(spec.arrays["windows"].tolist()):
        for record in variants.records_in(reader, slice(max(first, done), end)):
            now = reader.copies(record)[people]
            if not np.array_equal(now, _as_then(record)[people], equal_nan=True):
                return True
        done = max(done, end)
    return False


def _as_then(record: Any) -> Array:
    if "DS" not in record.FORMAT:
        return np.asarray(np.array([0, 1, 2, np.nan])[record.gt_types])
    dosages = record.format("DS")[:, 0]
    return np.where(dosages >= NO_INTEGER, dosages, np.nan)
