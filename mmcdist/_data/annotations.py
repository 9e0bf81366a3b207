"""What is known of each sample: lined up with the matrix, checked, and turned into numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mmcdist._arrays import Array, Floats, Ints, Mask
from mmcdist._data.alignment import Names, match_samples
from mmcdist._data.convert import is_default
from mmcdist._data.dataset import Dataset, Role
from mmcdist._data.sources import RowSource
from mmcdist._errors import InputError
from mmcdist._messages import counted, listed

NESTED_REMEDY = (
    "If each donor or subject gave several samples, those are not independent, and testing them "
    "as if they were makes false discoveries: average each donor's samples, and test the donors."
)


@dataclass(frozen=True)
class Selection:
    """The samples that a test uses: their columns of the matrix, and their annotations."""

    matrix: RowSource
    eps: float
    features: Array | None
    arrays: dict[str, Array] = field(default_factory=dict)  # groups, strata, trait, covariates
    group_names: list[str] = field(default_factory=list)
    covariate_names: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class Annotations:
    """Collects a test's groups, trait, strata and covariates, and drops samples that lack any."""

    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset
        self._kept: Mask = np.ones(dataset.n, bool)
        self._per_sample: dict[str, Array] = {}
        self._levels: list[Any] = []
        self._notes: list[str] = []
        self._covariate_names: list[str] = []

    def _aligned(self, values: Any, name: str, role: Role) -> pd.Series:
        dataset = self._dataset
        if isinstance(values, str):
            return dataset.column(values, role)
        if isinstance(values, pd.Series) and _both_name(dataset.samples, values.index):
            sides = Names("data", dataset.samples), Names(name, values.index)
            match = match_samples(*sides, from_files=False)
            self._notes += match.notes
            return values.iloc[match.places]
        shape = np.shape(np.asarray(values, object))
        if shape != (dataset.n,):
            turned = " Transpose the data." * (shape == dataset.source.shape[:1])
            raise InputError(
                f"{name} must have one value for each of the data's {dataset.n} columns (samples), "
                f"but has shape {shape}.{turned}"
            )
        return pd.Series(values)

    def _drop(self, unwanted: Mask, why: str) -> None:
        if (dropped := np.flatnonzero(unwanted & self._kept)).size:
            names = listed(map(self._dataset.sample_name, dropped.tolist()), most=50)
            self._notes.append(f"Left out {counted(dropped.size, 'sample')} {why}: {names}.")
            self._kept &= ~unwanted

    def _coded(self, series: pd.Series, name: str, *, sort: bool = False) -> tuple[Ints, list[Any]]:
        codes, levels = pd.factorize(series, sort=sort)
        self._drop(codes < 0, f"with no {series.name or name}")
        return codes.astype(np.int64), levels.tolist()

    def _numeric(self, series: pd.Series, name: str) -> Floats:
        numbers = pd.to_numeric(series.astype(object), errors="coerce").to_numpy(
            float, na_value=np.nan
        )
        if (bad := np.flatnonzero(~np.isfinite(numbers) & series.notna().to_numpy())).size:
            sample = self._dataset.sample_name(bad[0])
            raise InputError(
                f"{name} is {series.iloc[bad[0]]!r} for sample {sample}. "
                "It must be a finite number, or NaN to leave the sample out."
            )
        self._drop(np.isnan(numbers), f"with no {series.name or name}")
        return _with_large_decimals(numbers, getattr(series.dtype, "numpy_dtype", series.dtype))

    def add_groups(self, groups: Any) -> None:
        """Take any number of groups."""
        series = self._aligned(groups, "groups", "labels")
        self._per_sample["groups"], self._levels = self._coded(series, "group", sort=True)

    def add_two_groups(self, groups: Any, contrast: Any, alternative: str) -> None:
        """Take two groups, the contrast's first one as 0."""
        self.add_groups(groups)
        levels = self._levels
        if contrast is None:
            if len(levels) != 2:
                raise InputError(
                    f"Two groups are needed, but the samples have {len(levels)}: {listed(levels)}."
                    + " Choose two with a contrast, or use the k-sample test." * (len(levels) > 2)
                )
            boolean = all(isinstance(level, bool | np.bool_) for level in levels)
            if alternative != "two-sided" and not boolean:
                raise InputError(
                    f"A one-sided test needs a contrast, to say which of {levels[0]} and "
                    f"{levels[1]} comes first. 'greater' means that the first is larger."
                )
            contrast = (True, False) if boolean else levels
        if np.ndim(contrast) != 1 or len(contrast) != 2:
            raise InputError(f"contrast must be a pair of group names, not {contrast!r}.")
        first, second = (_find_level(levels, name) for name in contrast)
        if first == second:
            raise InputError(f"contrast names {levels[first]} twice. Name two different groups.")
        codes = self._per_sample["groups"]
        self._levels = [levels[first], levels[second]]
        others = (codes != first) & (codes != second)
        self._drop(others, f"in neither {levels[first]} nor {levels[second]}")
        self._per_sample["groups"] = (codes == second).astype(np.int64)

    def add_trait(self, trait: Any) -> None:
        """Take a number for each sample."""
        self._per_sample["trait"] = self._numeric(self._aligned(trait, "trait", "numbers"), "trait")

    def add_adjustments(self, strata: Any, covariates: Any) -> None:
        """Take strata and covariates. A categorical covariate becomes indicator columns."""
        if strata is not None:
            self._per_sample["strata"] = self._coded(
                self._aligned(strata, "strata", "labels"), "stratum"
            )[0]
        columns = []
        for name, values in _named_columns(covariates, self._dataset):
            series = (
                self._aligned(values, f"covariate {name}", "covariate").rename(name).infer_objects()
            )
            if series.dtype.kind in "iuf":
                self._covariate_names.append(f"{name} (numeric)")
                columns.append(self._numeric(series, f"covariate {name}"))
                continue
            codes, levels = self._coded(series, name)
            self._covariate_names.append(f"{name} ({len(levels)} categories)")
            if len(levels) > max(2, min(self._dataset.n // 2, 200)):
                raise InputError(
                    f"Covariate {name} has {len(levels)} categories ({listed(levels, 3)}). If it "
                    "is a number, convert it to one; if it is a batch or subject, use it as strata."
                )
            columns += [(codes == level).astype(float) for level in range(1, len(levels))]
        if columns:
            self._per_sample["covariates"] = np.column_stack(columns)

    def select(self, *, sort_by: str = "strata") -> Selection:
        """Give the samples that are left, sorted by one of their annotations."""
        columns = np.flatnonzero(self._kept)
        if columns.size < 2 and self._per_sample:
            raise InputError(" ".join(["A test needs at least two samples.", *self._notes]))
        if sort_by in self._per_sample:
            columns = columns[np.argsort(self._per_sample[sort_by][columns], kind="stable")]
        arrays = {name: values[columns] for name, values in self._per_sample.items()}
        names = []
        if "groups" in arrays:
            left, arrays["groups"] = np.unique(arrays["groups"], return_inverse=True)
            names = [str(self._levels[code]) for code in left]
            if len(names) < 2:
                problem = f"A comparison needs two groups, but only {names[0]} has samples."
                raise InputError(" ".join([problem, *self._notes]))
        if "strata" in arrays and "groups" in arrays:
            self._check_strata(arrays["strata"], arrays["groups"])
        kept = self._dataset.take(columns)
        return Selection(
            kept.source, kept.eps, kept.features, arrays, names, self._covariate_names, self._notes
        )

    def _check_strata(self, strata: Ints, groups: Ints) -> None:
        """Say how many samples can't change their label, or refuse if none can."""
        mixed = np.bincount(np.unique([strata, groups], axis=1)[0]) > 1
        fixed = np.count_nonzero(~mixed[strata])
        if fixed == strata.size:
            raise InputError(
                f"No stratum holds two groups, so no label can move. {NESTED_REMEDY} If the "
                "strata are batches, their effect can't be told from that of the groups."
            )
        if fixed:
            self._notes.append(
                f"{fixed:,} of the {strata.size:,} samples {'lies' if fixed == 1 else 'lie'} in "
                "strata that hold only one group, where no label can move."
            )


def _with_large_decimals(numbers: Floats, dtype: Any) -> Floats:
    """Restore decimals such as 3e10, which a narrow float type rounds to another whole number.

    Smaller ones are recognized later, by their values alone.
    """
    if dtype not in (np.float16, np.float32):
        return numbers
    about = np.finfo(dtype)
    short = np.array([float(f"{x:.{about.precision}g}") for x in numbers])
    is_short = np.array_equal(short.astype(dtype), numbers, equal_nan=True)
    return short if is_short and (abs(numbers) > 2 / float(about.eps)).any() else numbers


def _both_name(samples: pd.Index | None, index: pd.Index) -> bool:
    """Tell whether to match by name. An index that counts from 0 may be no names at all."""
    if samples is None:
        return False
    return bool(samples.isin(index).any()) or not (is_default(samples) or is_default(index))


def _find_level(levels: list[Any], name: Any) -> int:
    for candidates, wanted in ((levels, name), (list(map(str, levels)), str(name))):
        if wanted in candidates:
            return candidates.index(wanted)
    raise InputError(f"No sample is in the group {name!r}. The groups are {listed(levels, 20)}.")


def _named_columns(covariates: Any, dataset: Dataset) -> list[tuple[str, Any]]:
    if covariates is None:
        return []
    if isinstance(covariates, pd.DataFrame | Mapping):
        return [(str(name), column) for name, column in covariates.items()]
    if isinstance(covariates, pd.Series | str):
        covariates = [covariates]
    if isinstance(covariates, list | tuple):
        if all(isinstance(one, pd.Series) for one in covariates):
            return [(str(one.name or i + 1), one) for i, one in enumerate(covariates)]
        # As many strings as samples are one covariate's categories, unless they name columns.
        if all(isinstance(one, str) for one in covariates) and (
            len(covariates) != dataset.n or all(one in (dataset.table or ()) for one in covariates)
        ):
            return [(name, name) for name in covariates]
    table = np.asarray(covariates, object)
    if table.ndim not in (1, 2) or len(table) != dataset.n:
        raise InputError(
            f"covariates must have a row for each of the {dataset.n} samples and a column for each "
            f"covariate, but has shape {table.shape}."
        )
    return [(str(i + 1), column) for i, column in enumerate(table.reshape(dataset.n, -1).T)]
