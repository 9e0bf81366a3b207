"""Formats that we know and don't read, each with a way to convert it."""

import re
from pathlib import Path

from mmcdist._errors import InputError

_AS_CSV = "Save its table as CSV, as with: python -c \"{}.to_csv('table.csv', index=False)\""
_FROM_GIS = _AS_CSV.format("import geopandas; geopandas.read_file('{path}', ignore_geometry=True)")
_TO_BED = "Convert it with: plink2 {} --make-bed --out converted"
_FROM_R = "In R, save the matrix with write.csv(), and the samples' table likewise."
_TO_H5AD = "Read it with scanpy, and save it as .h5ad."

# By extension: a name, and a remedy. A file with one of these is never text.
_BINARY = {
    ".dbf": ("a dBase table, as in a shapefile", _FROM_GIS),
    ".shp": ("a shapefile", _FROM_GIS),
    ".gpkg": ("a GeoPackage", _FROM_GIS),
    ".pgen": ("PLINK 2's .pgen", _TO_BED.format("--pfile {stem}")),
    ".bgen": ("a BGEN file", _TO_BED.format("--bgen {path} ref-first --sample FILE")),
    ".bcf": ("a BCF file", _TO_BED.format("--bcf {path}")),
    ".fif": ("an MNE file", "Read it with MNE, and save a row for each point as .npy or CSV."),
    ".rds": ("an R object", _FROM_R),
    ".rda": ("an R workspace", _FROM_R),
    ".rdata": ("an R workspace", _FROM_R),
    ".loom": ("a Loom file", _TO_H5AD),
    ".h5seurat": ("a Seurat file", "Convert it to .h5ad, with SeuratDisk's Convert()."),
    ".sav": ("an SPSS file", _AS_CSV.format("import pandas; pandas.read_spss('{path}')")),
    ".sas7bdat": ("a SAS file", _AS_CSV.format("import pandas; pandas.read_sas('{path}')")),
    ".feather": ("a Feather file", _AS_CSV.format("import pandas; pandas.read_feather('{path}')")),
    ".npz": ("an archive of NumPy arrays", "Save the one array as .npy, with numpy.save."),
    ".qza": ("a QIIME 2 archive", "Export it with qiime tools export, then biom convert --to-tsv."),
}
# Files with these extensions are often plain tables, and are refused only if they aren't.
_MAYBE_TEXT = {
    ".xls": ("an old Excel workbook", "Save it as .xlsx or CSV."),
    ".dta": ("a Stata file", _AS_CSV.format("import pandas; pandas.read_stata('{path}')")),
    ".mat": ("a MATLAB file", "Save the matrix as CSV, with writematrix, and add a header."),
    ".biom": ("a BIOM table", "Convert it with: biom convert -i {path} -o table.tsv --to-tsv"),
}
_ADAT = (
    "a SomaScan .adat",
    "In R, write.csv(SomaDataIO::read_adat('{path}'), 'table.csv') saves it as a table.",
)
# By how the content begins, whatever the name.
_MARKS = {
    re.compile(rb"(\xef\xbb\xbf)?##fileformat=VCF"): ("a VCF file", _TO_BED.format("--vcf {path}")),
    re.compile(rb"(\xef\xbb\xbf)?(!Checksum.*\s+)?\^HEADER"): _ADAT,
    re.compile(rb"(?s).{344}n[+i]1\0|.{4}n\+2\0"): (
        "a NIfTI image with another name, or in place of a table",
        "Give it as DATA, and name it .nii or .nii.gz.",
    ),
    re.compile(rb'\s*\{\s*"type"\s*:\s*"FeatureCollection"'): ("GeoJSON", _FROM_GIS),
}
# Zip, xls, HDF5, NumPy, Parquet, R (two kinds), xz, Zstandard, PDF, MATLAB and Stata.
_NOT_TEXT = re.compile(
    rb"PK\x03|\xd0\xcf\x11|\x89HDF|\x93NUMPY|PAR1\x15|X\n\0|RDX|\xfd7z|\(\xb5/|%PDF"
    rb"|MATLAB \d|<stata_"
)


def refuse_foreign(path: Path, start: bytes) -> None:
    """Refuse a file that was to be read as text, given its first bytes, once unpacked."""
    extension = Path(path.name.lower().removesuffix(".gz")).suffix
    is_binary = bool(_NOT_TEXT.match(start)) or b"\0" * 4 in start[:1024]
    by_name = {".vcf": _MARKS[next(iter(_MARKS))], ".adat": _ADAT} | _BINARY
    found = next((about for mark, about in _MARKS.items() if mark.match(start)), None)
    found = found or by_name.get(extension) or (_MAYBE_TEXT.get(extension) if is_binary else None)
    if found:
        remedy = found[1].format(path=path, stem=path.with_suffix(""))
        raise InputError(f"{path} is {found[0]}, which mmcdist doesn't read. {remedy}")
    if _NOT_TEXT.match(start) or (is_binary and not start.startswith((b"\xff\xfe", b"\0\0\xfe"))):
        raise InputError(
            f"{path} is not text. Save it as CSV, TSV, .xlsx, .parquet, .npy, .zarr or .h5ad, "
            "with the extension of its format. Unpack an archive."
        )
