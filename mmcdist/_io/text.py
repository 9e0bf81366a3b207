"""Rows of delimited text, whatever its compression, encoding and separator."""

import codecs
import csv
import gzip
import io
import re
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path
from statistics import mode

from mmcdist._errors import InputError
from mmcdist._io.cells import as_text
from mmcdist._io.foreign_formats import refuse_foreign
from mmcdist._io.grid import HEAD_ROWS, Row
from mmcdist._io.limits import LIMITS, check_limit

_PEEK_BYTES = 1 << 20
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_IS_ASIDE = re.compile('#|"?![Ss]eries_')  # lines that say nothing of the separator
_UNDECODED = re.compile("[\udc80-\udcff]")


def text_rows(path: Path, encoding: str | None, files: ExitStack) -> Iterator[Row]:
    """The rows that aren't blank, in one pass, so a pipe works too."""
    lines = text_lines(path, encoding, files)
    head = list(islice(lines, 20))
    head += islice(lines, HEAD_ROWS if sum(map(len, head)) < _PEEK_BYTES else 0)
    if declared := re.match(r'"?sep=(.)"?\W*$', head[0] if head else ""):
        separator, head[0] = declared[1], ""
    else:
        separator = _separator(head, spaces=not {".csv", ".tsv"} & set(path.suffixes))
    # R quotes the row's name and nothing else; that needs no CSV parser.
    quoted_name = re.compile(f'"[^"{re.escape(separator)}]*"{re.escape(separator)}[^"]*')
    lines, number = chain(head, lines), 0
    for line in lines:
        number += 1
        if separator != " " and ('"' not in line or quoted_name.fullmatch(line)):
            if as_text(line.replace(separator, "").replace('""', "")):
                yield Row(number, line.rstrip("\r\n"), separator)
            continue
        # A quote in a comment ends with its line.
        rest = [line.rstrip("\r\n")] if line.startswith("#") else chain([line], lines)
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True)
        try:
            cells = next(reader)
            unclosed = any(re.search("[\r\n]", cell) and separator in cell for cell in cells)
            # An unclosed quote would swallow the rows below it.
            if unclosed and sum(cell.count(separator) for cell in cells) >= len(cells) - 1:
                raise csv.Error
        except csv.Error:
            raise InputError(
                f'{path}, line {number}: a quote (") is not closed. Close it or remove it.'
            ) from None
        if any(map(as_text, cells)):
            yield Row(number, cells, separator)
        number += reader.line_num - 1


def text_lines(path: Path, encoding: str | None, files: ExitStack) -> Iterator[str]:
    """The lines, unpacked and decoded."""
    check_limit(path, path.stat().st_size, "bytes of text")
    stream = files.enter_context(io.BufferedReader(io.FileIO(path), _PEEK_BYTES))
    if stream.peek().startswith(b"\x1f\x8b"):
        stream = io.BufferedReader(gzip.GzipFile(fileobj=stream), _PEEK_BYTES)  # type: ignore
    start = stream.peek()
    refuse_foreign(path, start)
    encoding = _encoding(start, encoding)
    text = files.enter_context(io.TextIOWrapper(stream, encoding, "surrogateescape"))
    size = 0
    for number, line in enumerate(
        iter(lambda: text.readline(LIMITS["characters in a line"] + 1), ""), 1
    ):
        size += len(line)
        check_limit(path, len(line), "characters in a line")
        check_limit(path, size, "bytes of text")
        if not line.isascii() and _UNDECODED.search(line):
            raise InputError(
                f"{path}, line {number} is not {encoding} text. Save the file as UTF-8, or name "
                "its encoding, such as --encoding cp1252 for Windows in western languages."
            )
        yield line


def _encoding(start: bytes, given: str | None) -> str:
    """What a file shows comes first, since one --encoding serves the matrix and the sheet."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset:200:2].count(0) > len(start[:200]) / 4 and start[1 - offset]:
            return given if given and "16" in given else encoding
    decoded = start[:-3].decode("utf-8", "surrogateescape")[:-3]
    if given is None or not (decoded.isascii() or _UNDECODED.search(decoded)):
        return "utf-8"
    return given


def _separator(lines: list[str], *, spaces: bool) -> str:
    """The separator that splits the most lines alike."""
    lines = [line for line in lines if line.strip() and not _IS_ASIDE.match(line)] or [""]
    lines = [re.sub('"[^"]*"', "x", line) for line in lines]

    def agreement(separator: str) -> int:
        counts = [line.count(separator) for line in lines]
        usual = mode(reversed(counts))
        return sum(usual - 1 <= count <= usual for count in counts if count)

    best = max("\t;,", key=agreement)
    return best if agreement(best) else " " if spaces and agreement(" ") else ","
