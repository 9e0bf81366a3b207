"""Write a table of results."""

import gzip
import math
import os
import re
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from mmcdist._errors import InputError, import_extra
from mmcdist._files import explained, is_stream, replacing, temporary_beside

_FORMATS = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".xlsx", ".parquet")
_EXTRAS = {".xlsx": ("openpyxl", "excel"), ".parquet": ("pyarrow", "parquet")}
_EXCEL_ROWS = 1_048_575
_FORMULA = re.compile(r"[\t\r]|\s*(?![+-]\d*\.?\d+\Z)[=+\-@]")
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def check_writable(path: Path, *, rows: int = 0) -> None:
    """Raise now if `write_table` would fail for this path and this many rows."""
    with explained(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file, such as {path / 'results.csv'}.")
        extension = _format(path)
        if extension in _EXTRAS:
            module, extra = _EXTRAS[extension]
            import_extra(module, extra=extra, purpose=f"Writing {path.name}")
        if extension == ".xlsx" and rows > _EXCEL_ROWS:
            raise InputError(f"{path} can't hold {rows:,} rows. Write .csv or .parquet instead.")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"{path} is read-only. Choose another file.")
        if is_stream(path):
            return
        if not path.resolve().parent.is_dir():
            raise InputError(f"The folder of {path} doesn't exist. Create it, or choose another.")
        probe = temporary_beside(path)
        probe.touch(exist_ok=False)
        probe.unlink()


def write_table(parts: Iterable[pd.DataFrame], path: Path) -> None:
    """Write frames with the same columns as one table, in the format that the extension names."""
    check_writable(path)
    extension = _format(path)
    with replacing(path) as file:
        if extension == ".parquet":
            _write_parquet(iter(parts), file)
        elif extension == ".xlsx":
            _write_excel(parts, file, None if is_stream(path) else path.resolve().parent)
        else:
            _write_text(parts, file, extension)


def _format(path: Path) -> str:
    for extension in _FORMATS:
        if path.name.lower().endswith(extension):
            return extension
    if is_stream(path):
        return ".csv"
    raise InputError(f"Can't tell the format of {path}. End its name in {', '.join(_FORMATS)}.")


def _write_parquet(parts: Iterator[pd.DataFrame], file: BinaryIO) -> None:
    import pyarrow
    from pyarrow import parquet

    first = pyarrow.Table.from_pandas(next(parts), preserve_index=False)
    with parquet.ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for frame in parts:
            writer.write_table(pyarrow.Table.from_pandas(frame, first.schema, preserve_index=False))


def _inert(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    # Python before 3.13 doesn't quote a lone carriage return, which would start a new row.
    return ("'" + value if _FORMULA.match(value) else value).replace("\r", "\n")


def _write_text(parts: Iterable[pd.DataFrame], file: BinaryIO, extension: str) -> None:
    zipped, separator = extension.endswith(".gz"), "\t" if extension.startswith(".tsv") else ","
    with gzip.GzipFile("", "wb", 6, file, mtime=0) if zipped else nullcontext(file) as stream:
        for number, part in enumerate(parts):
            frame = part.copy(deep=False)
            for name in [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]:
                frame[name] = frame[name].map(_inert)
            options = {"sep": separator, "index": False, "header": not number, "mode": "wb"}
            frame.rename(columns=_inert).to_csv(stream, **options)


@contextmanager
def _temporary_files_in(folder: str) -> Iterator[None]:
    usual, tempfile.tempdir = tempfile.tempdir, folder
    try:
        yield
    finally:
        tempfile.tempdir = usual


def _write_excel(parts: Iterable[pd.DataFrame], file: BinaryIO, folder: Path | None) -> None:
    """The sheet is first written unpacked, in `folder`, since TMPDIR is often too small for it."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.writer.excel import ExcelWriter

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("results")
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        if pd.isna(value):
            return None
        if not isinstance(value, str | float):
            return value
        # Left alone, openpyxl would round floats to 16 digits and take "=A1" for a formula.
        typed = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", str(value)))
        typed.data_type = "n" if isinstance(value, float) and math.isfinite(value) else "s"
        return typed

    with tempfile.TemporaryDirectory(prefix=".mmcdist-", dir=folder) as scratch:
        try:
            for number, frame in enumerate(parts):
                if not number:
                    with _temporary_files_in(scratch):  # openpyxl makes its own at the first row
                        sheet.append([cell(name) for name in frame.columns])
                for row in frame.itertuples(index=False, name=None):
                    sheet.append([cell(value) for value in row])
            sheet.close()
        except Exception as error:
            with suppress(Exception):  # or else it fails again, aloud, when it is collected
                sheet.close()
            if type(error).__name__ == "SerialisationError":  # lxml's, if openpyxl found that
                raise OSError(str(error)) from error
            raise
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            ExcelWriter(book, archive).write_data()
