"""What the user has said about a file, and what the readers have to say back."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import translate
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from mmcdist._data.alignment import loose_name
from mmcdist._errors import InputError
from mmcdist._io.cells import as_text, quoted
from mmcdist._io.row_filter import Conditions
from mmcdist._messages import counted


@dataclass
class ReadRequest:
    """The options are those of `read_dataset`."""

    path: Path
    rows: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    layer: str | None = None
    drop: Sequence[str] = ()
    columns: str | None = None
    long: Sequence[str] | None = None
    common_samples: bool = False
    sample_column: str | None = None
    has_genotypes: bool = False  # so that its sheets may be PLINK's
    sample_count: int | None = None  # if it is known before a sheet is read
    uses_all: bool = False  # whether the test takes every column of a sheet
    id_column: str | None = None
    mask: Any = None
    mesh: Any = None
    connectivity: int = 6
    more_images: Sequence[Path] = ()
    wants_images: bool = False  # so that a table can only be a list of them
    image_column: str | None = None
    where: Conditions = field(default_factory=dict)  # those that are yet to be applied
    used: Sequence[str] = ()
    listed: list[list[str]] = field(default_factory=list)  # the sheet's columns that may be names
    corner: str | None = None  # the sheet's first cell
    notes: list[str] = field(default_factory=list)  # on how the files were read
    left_out: list[str] = field(default_factory=list)  # for the summary
    warnings: list[str] = field(default_factory=list)  # for the test to raise
    found: list[str] = field(default_factory=list)  # how all was matched, for a dry run
    _dropped: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.rows not in (None, "hypotheses", "samples"):
            raise InputError(f"--rows must be 'hypotheses' or 'samples', not {self.rows!r}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        self.has_genotypes |= any(x.lower() in (".bed", ".raw") for x in self.path.suffixes)
        if self.wants_images and self.columns and "*" not in self.columns:
            self.image_column, self.columns = self.columns, None
        if self.columns is not None and self.columns.count("*") != 1:
            raise InputError(
                f"--columns needs one *, for the sample's name, as in 'LFQ intensity *', not "
                f"{self.columns!r}. Put it in quotes."
            )
        try:
            "a".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(
                f"--encoding {self.encoding!r} is unknown. Try cp1252 or gbk."
            ) from None

    @classmethod
    def of_table(cls, path: Any, settings: dict[str, Any]) -> Self:
        """Pick out of the command line's settings those that hold for every table."""
        shared = ("encoding", "decimal", "sample_column", "common_samples", "drop")
        return cls(Path(path), **{name: settings[name] for name in shared if name in settings})

    @cached_property
    def known(self) -> set[str]:
        """The loose names of whatever may be a sample."""
        return {loose_name(name) for names in self.listed for name in names} - {""}

    @cached_property
    def _used(self) -> set[str]:
        return {as_text(name).lower() for name in self.used}

    @cached_property
    def _patterns(self) -> re.Pattern[str]:
        return re.compile("|".join(translate(as_text(pattern)) for pattern in self.drop) or "(?!)")

    def is_used(self, name: str) -> bool:
        """Tell whether a row or column is the group, the trait, or the like."""
        return self.uses_all or name.lower() in self._used

    def drops(self, name: str) -> bool:
        """Tell whether `drop` leaves a name out, and remember it for `report_drops`."""
        if found := bool(self._patterns.match(name)):
            self._dropped.append(name)
        return found

    def report_drops(self) -> None:
        """Say what `drop` has left out, and which of its patterns did nothing."""
        names = list(dict.fromkeys(self._dropped))
        self.leave_out(names, "row or column", "that --drop names", "rows or columns")
        for pattern in self.drop:
            if not any(map(re.compile(translate(as_text(pattern))).match, names)):
                self.left_out.append(f"Nothing matches --drop {pattern!r}.")

    def leave_out(self, names: Iterable[str], what: str, why: str, plural: str = "") -> None:
        """Note that these are not part of the data."""
        if names := list(names):
            self.left_out.append(
                f"Left out {counted(len(names), what, plural)} {why}: {quoted(names, 5)}."
            )
