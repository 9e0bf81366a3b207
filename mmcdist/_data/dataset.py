"""The one form in which a design receives its data."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol

import numpy as np
import pandas as pd

from mmcdist._arrays import Array, Ints
from mmcdist._data.geometry import Geometry
from mmcdist._data.sources import StoredSource
from mmcdist._errors import InputError
from mmcdist._messages import hypothesis_name

# What a column is wanted for. A file's cells get their type only then.
Role = Literal["labels", "numbers", "covariate"]


class SampleTable(Protocol):
    """What is known of the samples, in the order of the matrix's columns."""

    def __contains__(self, name: str) -> bool: ...

    def column(self, name: str, role: Role) -> Any:
        """Give a value for each sample, or raise an `InputError` that lists the columns."""


@dataclass(frozen=True, eq=False)
class Dataset:
    """A matrix of features by samples, with their names and a table of the samples."""

    source: StoredSource
    eps: float  # of the coarsest float type that any of the values were held in
    features: Array | None = None
    samples: pd.Index | None = None
    table: SampleTable | None = None
    name: str = "The data"  # in messages
    notes: list[str] = field(default_factory=list)  # on how a file was read
    left_out: list[str] = field(default_factory=list)  # what of it is no data, for the summary
    layer: str | None = None  # of an AnnData
    side: str = ""  # the group, if this is one half of some pairs
    reading: list[str] = field(default_factory=list)  # how a file was matched, for a dry run
    geometry: Geometry | None = None  # if the rows are the points of images
    warnings: list[str] = field(default_factory=list)  # for the test to raise
    is_numbered: bool = False  # whether `samples` count from 1, for want of names in their file
    order_warning: str | None = None  # for whatever is matched with the samples by position
    lacking: set[int] = field(default_factory=set)  # the samples that a table has no row for

    @property
    def n(self) -> int:
        """The number of samples."""
        return self.source.shape[1]

    def with_own_notes(self) -> "Dataset":
        """Give a copy to whose notes a test can add."""
        notes = ("left_out", "reading", "warnings", "lacking")
        return replace(self, **{name: getattr(self, name).copy() for name in notes})

    def sample_name(self, column: int) -> str:
        """Name a sample in a message."""
        return str(column if self.samples is None else self.samples[column])

    def column(self, name: str, role: Role) -> pd.Series:
        """Give a column of the table, by sample."""
        if self.table is None:
            raise InputError(
                f"{name!r} can name a column only of an AnnData's obs, or a level of a "
                "frame's columns. With other data, pass a value for each sample."
            )
        values = self.table.column(name, role)
        return pd.Series(values, self.samples, values.dtype, name)

    def take(self, columns: Ints) -> "Dataset":
        """Keep some samples, in that order, without their table. Refuse an infinite value."""
        samples = pd.Index(columns) if self.samples is None else self.samples[columns]
        taken = replace(self, source=self.source.take(columns), samples=samples, table=None)
        taken.check_finite()
        return taken

    def check_finite(self) -> None:
        """Refuse an infinite value. A lazy source does that itself, when it is first read."""
        may_be_infinite = self.source.dtype.kind == "f" and not self.source.lazy_parts
        for rows in self.source.chunks() if may_be_infinite else ():
            chunk = self.source.read(rows)
            if np.isinf(chunk.values).any():
                row, column = np.argwhere(np.isinf(chunk.dense()))[0]
                raise InputError(
                    f"{self.name} is infinite for {hypothesis_name(self.features, rows[row])}, "
                    f"sample {self.sample_name(column)}. Replace infinities by numbers, or by NaN "
                    "to leave them out."
                )
