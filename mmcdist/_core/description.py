"""What a test says about itself and its hypotheses, apart from any sampling."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats, Ints, Mask

SIDES = ["first", "second"]  # the names of two groups' columns


class GroupTable(NamedTuple):
    """Each hypothesis's values, by group. The arrays have the shape (hypotheses, groups)."""

    names: list[str]  # as they end the names of columns; [""] if there are no groups
    sizes: Array
    means: Floats
    nonzero: Floats  # shares


def members_of(owners: Ints) -> list[Ints]:
    """List the points of each cluster, given each point's cluster or −1."""
    points = np.argsort(owners, kind="stable")
    return np.split(points, np.bincount(owners + 1).cumsum())[1:-1]


@dataclass(frozen=True)
class Description:
    """Labels, observed statistics and words for reports. The arrays are optional."""

    m: int
    title: str  # completes "Each hypothesis was tested with …"
    features: Array | None = None  # labels; with contrasts, those of one contrast's hypotheses
    statistic: Floats | None = None
    effect: Floats | None = None
    effect_name: str = ""
    skip_code: Array | None = None  # 0, or 1 + an index into skip_reasons
    skip_reasons: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    has_shortcuts: bool = False
    samples: str = ""  # sentences on how many there were, and which are subtracted from which
    groups: GroupTable | None = None
    contrasts: list[str] = field(default_factory=list)  # each has a run of the hypotheses
    origin: dict[str, Any] = field(default_factory=dict)  # the column and layer that were used
    columns: dict[str, Array] = field(default_factory=dict)  # the test's own, for the table
    details: dict[str, Array] = field(default_factory=dict)  # numbers that plots and the like need
    warnings: list[str] = field(default_factory=list)  # on how far the test suits the data
    resample_name: str = "resample"  # such as "shuffle"

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Read a pickle, also of a result from before some of the fields."""
        state.setdefault("features", state.pop("labels", None))
        vars(self).update(vars(Description(0, "")) | state)

    @property
    def skipped(self) -> Mask:
        """Which hypotheses can't be tested."""
        return np.zeros(self.m, bool) if self.skip_code is None else self.skip_code > 0

    @property
    def feature_labels(self) -> Array:
        """The label of each of the matrix's rows, or its number."""
        rows = self.m // max(len(self.contrasts), 1)
        return np.arange(rows) if self.features is None else self.features

    @cached_property
    def labels(self) -> Array | None:
        """The label of each hypothesis."""
        return self.hypotheses(slice(0, self.m)) if self.contrasts else self.features

    def hypotheses(self, span: slice) -> Array:
        """Give the labels of some hypotheses, or their numbers."""
        if not self.contrasts:
            return (
                np.arange(span.start, span.stop) if self.features is None else self.features[span]
            )
        labels = map("{}: {}".format, *self.contrasts_and_features(span))
        return np.fromiter(labels, object, span.stop - span.start)

    def contrasts_and_features(self, span: slice) -> tuple[Array, Array]:
        """Give the contrast and the feature of some hypotheses."""
        which, rows = np.divmod(np.arange(span.start, span.stop), self.m // len(self.contrasts))
        features = rows if self.features is None else self.features[rows]
        return np.array(self.contrasts, object)[which], features
