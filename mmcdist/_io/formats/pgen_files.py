"""PLINK 2's files: genotypes in a .pgen, variants in a .pvar, and people in a .psam."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from mmcdist._data.genotypes import GenotypeTable, Record, Variants
from mmcdist._errors import InputError, import_extra
from mmcdist._io.formats import plink_bed
from mmcdist._io.formats.vcf_files import filter_notes
from mmcdist._io.read_request import ReadRequest
from mmcdist._io.text import text_lines

# The columns of a file with no header, by how many it has at least.
_PVAR = {6: ["CHROM", "ID", "CM", "POS", "ALT", "REF"], 5: ["CHROM", "ID", "POS", "ALT", "REF"]}
_PSAM = {5: ["FID", "IID", "PAT", "MAT", "SEX"]}
_IDS = ["FID", "IID"]


def read_pgen(path: Path, request: ReadRequest) -> GenotypeTable:
    """Read the names, and leave the genotypes where they are."""
    pvar = _beside(path, ".pvar", ".bim")
    psam = _beside(path, ".psam", ".fam")
    failures = Counter[str]()

    def records() -> Iterator[Record]:
        for row in _rows(pvar, request, {"CHROM", "POS", "ID", "ALT"}, _PVAR):
            if "," in row["ALT"]:
                raise InputError(
                    f"In {path}, the variant at {row['CHROM']}:{row['POS']} has more than two "
                    "alleles. Leave such variants out, with plink2 --max-alleles 2 --make-pgen."
                )
            if row.get("FILTER", ".") not in (".", "PASS"):
                failures[row["FILTER"]] += 1
            position = plink_bed.position_of(row["POS"], row["ID"], pvar)
            yield row["CHROM"], position, row["ID"], row["ALT"]

    rows = list(_rows(psam, request, {"IID"}, _PSAM))
    ids = {name: [row[name] for row in rows] for name in _IDS if rows and name in rows[0]}
    variants = Variants.of(records())
    _check_fit(path, {psam: len(rows), pvar: variants.lines.size})
    request.left_out += filter_notes(failures, "plink2 --var-filter --make-pgen")
    shape = [len(rows), variants.lines.size]
    address = {"format": "pgen", "path": str(path.resolve()), "shape": shape}
    return GenotypeTable(address, variants, plink_bed.names_of_people(psam, ids, request))


def _beside(path: Path, ending: str, older_ending: str) -> Path:
    """plink2 --make-bpgen writes a .bim and a .fam."""
    own = path.with_suffix(ending)
    if own.is_file():
        return own
    if Path(f"{own}.zst").exists():
        raise InputError(
            f"{path} needs {own.name} unpacked. Run plink2 --zst-decompress {own}.zst {own}"
        )
    # Those of a .bed with the same stem may list other people, or the alleles in another order.
    if path.with_suffix(older_ending).is_file() and not path.with_suffix(".bed").exists():
        return path.with_suffix(older_ending)
    raise InputError(f"{path} needs {own.name} beside it. Put it there.")


def _rows(
    path: Path, request: ReadRequest, needed: set[str], layouts: Mapping[int, list[str]]
) -> Iterator[dict[str, str]]:
    """Give each line's fields by name."""
    header: list[str] = []
    with ExitStack() as files:
        for number, line in enumerate(text_lines(path, request.encoding, files), 1):
            if not (fields := plink_bed.fields_of(line)):
                continue
            if not header or fields[0].startswith("#"):
                names = [name.lstrip("#").upper() for name in fields]
                if needed <= set(names) and not fields[0].startswith("##"):
                    header = names
                    continue
                if fields[0].startswith("#"):
                    continue
            header = header or layouts[max(min(layouts), min(len(fields), max(layouts)))]
            if len(fields) < len(header):
                raise InputError(
                    f"{path}, line {number} has {len(fields)} fields, and needs {len(header)}, "
                    "with spaces or tabs between them. It may be cut short. Copy or write it again."
                )
            if len(fields) > len(header) and "POS" in header:
                plink_bed.check_long_line(path, number, fields[header.index("POS") + 1])
            yield dict(zip(header, fields, strict=False))


def _check_fit(path: Path, lines: dict[Path, int]) -> None:
    """`lines` counts the people and then the variants."""
    pgenlib = import_extra("pgenlib", extra="qtl", purpose=f"Reading {path.name}")
    people, variants = lines.values()
    with path.open("rb") as file:
        start = file.read(11)
    if len(start) == 11 and start[2] > 1:  # or else it is laid out as a .bed, with no counts
        stated = np.frombuffer(start[3:], "<u4")[::-1]
        for (other, count), own, what in zip(
            lines.items(), stated, ("people", "variants"), strict=True
        ):
            if count != own:
                raise InputError(
                    f"{path} has {own:,} {what}, and its {other.suffix} {count:,}. One may be cut "
                    "short. Use the three files of one PLINK run."
                )
    try:
        with pgenlib.PgenReader(bytes(path), people, variants) as reader:
            reader.read_dosages(variants - 1, np.empty(people))
    except RuntimeError as error:
        raise InputError(f"{path} is cut short or damaged. Copy or write it again.") from error
