"""What is known of each sample: lined up with the matrix, checked, and turned into numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mmcdist._arrays import Array, Floats, Ints, Mask
from mmcdist._data.alignment import Names, match_samples
from mmcdist._data.containers import explained, familiar, unmasked
from mmcdist._data.convert import Columns, is_default
from mmcdist._data.dataset import Dataset, Role
from mmcdist._data.sides import find_family, find_sides, side_name
from mmcdist._data.sources import RowSource
from mmcdist._data.unit_layout import Sides, UnitLayout, place_units
from mmcdist._errors import InputError
from mmcdist._messages import counted, listed, setting

NESTED_REMEDY = (
    "If each donor or subject gave several samples, those are not independent, and testing them "
    "as if they were makes false discoveries: name the donors as units (--units), to average "
    "each donor's samples and test the donors."
)
_MOST_NAMED = 5  # more samples that are left out are only counted
_MOST_SHOWN = 100  # of them, in a dry run
_MOST_ALONE = 20  # groups of one sample

_MANY_GROUPS = (
    " Choose two with a contrast, compare each with the rest (Contrasts, or --contrasts "
    "each-vs-rest), or use the k-sample test."
)


@dataclass(frozen=True)
class Selection:
    """The samples that a test uses: their columns of the matrix, and their annotations."""

    matrix: RowSource
    eps: float
    features: Array | None
    arrays: dict[str, Array] = field(default_factory=dict)  # groups, strata, trait and the like
    group_names: list[str] = field(default_factory=list)
    covariate_names: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    words: dict[str, Any] = field(default_factory=dict)  # for people; no count depends on them
    covariate_columns: list[str] = field(default_factory=list)  # a factor has several
    reading: list[str] = field(default_factory=list)  # how all was matched, for a dry run


class Annotations:
    """Collects a test's groups, trait, strata and covariates, and drops samples that lack any."""

    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset
        self._kept: Mask = ~np.isin(np.arange(dataset.n), list(dataset.lacking))
        self._warnings = list(dataset.warnings)
        self._per_sample: dict[str, Array] = {}
        self._levels: list[Any] = []
        self._unit_names: list[Any] = []
        self._contrasts: list[Sides] = []
        self.unit_layout = UnitLayout(False, [])  # which `select` decides
        self._first_named: tuple[str, pd.Index] | None = None
        self._notes = list(dataset.left_out)
        self._reading = list(dataset.reading)
        self._covariates: list[tuple[str, Ints | None]] = []  # with their categories
        self.covariate_columns: list[str] = []
        self._words: dict[str, Any] = {"layer": dataset.layer}

    def _aligned(self, values: Any, name: str, role: Role) -> pd.Series:
        dataset = self._dataset
        if isinstance(values, str):
            return dataset.column(values, role)
        with explained(name):
            values = familiar(values, name)
            values = pd.Series(values) if isinstance(values, dict) else values
            if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
                values = values.iloc[:, 0]
            if isinstance(values, pd.Series):
                if sides := _named_sides(dataset.samples, values.index, name):
                    match = match_samples(*sides, from_files=False)
                    self._notes += match.notes
                    return values.iloc[match.places]
                self._check_order(values.index, name)
            shape = np.shape(np.asarray(values, object))
            if shape != (dataset.n,):
                turned = " Transpose the data." * (shape == dataset.source.shape[:1])
                found = f"has shape {shape}" if shape else f"is a {type(values).__name__}"
                raise InputError(
                    f"{name} must have one value for each of the data's {dataset.n} columns "
                    f"(samples), but {found}.{turned}"
                )
            self._warnings += filter(None, [dataset.order_warning])
            return pd.Series(unmasked(values))

    def _check_order(self, index: pd.Index, name: str) -> None:
        """Refuse Series that go by position, but name the same samples in different orders."""
        if is_default(index):
            return
        first, order = self._first_named = self._first_named or (name, index.to_flat_index())
        if index.to_flat_index().isin(order).any() and not index.to_flat_index().equals(order):
            raise InputError(
                f"{first} and {name} name the samples in different orders, and the data has no "
                "names to tell which is right. Pass the data as a DataFrame with its samples' "
                "names, or put both in the order of its columns, as with other.loc[first.index]."
            )

    def _drop(self, unwanted: Mask, why: str) -> None:
        if (dropped := np.flatnonzero(unwanted & self._kept)).size:
            names = map(self._dataset.sample_name, dropped.tolist())
            which = f": {listed(names)}" if dropped.size <= _MOST_NAMED else ""
            self._notes.append(f"Left out {counted(dropped.size, 'sample')} {why}{which}.")
            if not which:
                self._reading.append(f"The samples {why} are {listed(names, _MOST_SHOWN)}.")
            self._kept &= ~unwanted

    def leave_out(self, unwanted: Mask) -> None:
        """Drop samples that the user is told of elsewhere."""
        self._kept &= ~unwanted

    def _coded(self, series: pd.Series, name: str, *, sort: bool = False) -> tuple[Ints, list[Any]]:
        with explained(name):
            codes, levels = pd.factorize(series, sort=sort)
        self._drop(codes < 0, f"with no {series.name or name}")
        return codes.astype(np.int64), levels.tolist()

    def _numeric(self, series: pd.Series, name: str) -> Floats:
        with explained(name):
            numbers = pd.to_numeric(series.astype(object), errors="coerce")
            if numbers.dtype.kind == "c":
                raise InputError(f"{name} must hold real numbers, not complex ones.")
            numbers = numbers.to_numpy(float, na_value=np.nan)
        if (bad := np.flatnonzero(~np.isfinite(numbers) & series.notna().to_numpy())).size:
            sample = self._dataset.sample_name(bad[0])
            raise InputError(
                f"{name} is {series.iloc[bad[0]]!r} for sample {sample}. "
                "It must be a finite number, or NaN to leave the sample out."
            )
        self._drop(np.isnan(numbers), f"with no {series.name or name}")
        return _with_large_decimals(numbers, getattr(series.dtype, "numpy_dtype", series.dtype))

    def add_groups(self, groups: Any, *, by_value: bool = False) -> None:
        """Take any number of groups, sorted `by_value` or else as their categories are."""
        series = self._aligned(groups, "groups", "labels")
        series = series.astype(object) if by_value else series
        self._per_sample["groups"], self._levels = self._coded(series, "group", sort=True)
        self._words["column"] = series.name if isinstance(series.name, str) else None

    def refuse_ids_as_groups(self, most: float = np.inf) -> None:
        """Refuse groups that mostly hold one sample each, or that are more than `most`."""
        sizes = np.bincount(self._per_sample["groups"][self._kept])
        count, alone = np.count_nonzero(sizes), np.count_nonzero(sizes == 1)
        column = self._words["column"] or "groups"
        found = f"{column} has {count:,} values ({listed(self._levels, 3)})"
        if alone > _MOST_ALONE and 2 * alone > sizes.sum():
            raise InputError(
                f"{found}, and {alone:,} of them occur once, so it looks like ids or measurements. "
                "Name a column of groups, or correlate with a number (Correlation, or --trait)."
            )
        if count > most:
            raise InputError(
                f"{found}, and this test takes up to {most:,} groups. Merge some, or compare each "
                "with its controls (Contrasts, or --contrasts)."
            )

    def add_two_groups(self, groups: Any, contrast: Any, alternative: str) -> None:
        """Take two groups, the contrast's first one as 0."""
        self.add_groups(groups)
        levels = self._levels
        if contrast is None:
            if len(levels) != 2:
                self.refuse_ids_as_groups()
                raise InputError(
                    f"Two groups are needed, but the samples have {len(levels)}: {listed(levels)}."
                    + _MANY_GROUPS * (len(levels) > 2)
                )
            boolean = all(isinstance(level, bool | np.bool_) for level in levels)
            if alternative != "two-sided" and not boolean:
                raise InputError(
                    f"A one-sided test needs a contrast, to say which of {levels[0]} and "
                    f"{levels[1]} comes first. 'greater' means that the first is larger."
                )
            contrast = (True, False) if boolean else levels
        with explained("contrast"):
            first, second = find_sides(levels, contrast)
        codes = self._per_sample["groups"]
        self._levels = [side_name(levels, first), side_name(levels, second)]
        self._drop(~np.isin(codes, first + second), "in neither {} nor {}".format(*self._levels))
        self._per_sample["groups"] = np.isin(codes, second).astype(np.int64)

    def choose_contrasts(self, contrasts: Any) -> list[list[Any]]:
        """Give each contrast as [name, first groups, second groups], once all else is added."""
        codes = self._per_sample["groups"]
        left = np.unique(codes[self._kept])
        if left.size < 2:
            return []  # which `select` refuses
        if isinstance(contrasts, str):
            self.refuse_ids_as_groups()
        with explained("contrasts"):
            family = find_family([self._levels[code] for code in left], contrasts)
        used = np.unique([place for first, second in family.values() for place in first + second])
        self._drop(~np.isin(codes, left[used]), "in no contrast")
        self._contrasts = [
            (np.searchsorted(used, first).tolist(), np.searchsorted(used, second).tolist())
            for first, second in family.values()
        ]
        return [[name, *sides] for name, sides in zip(family, self._contrasts, strict=True)]

    def add_trait(self, trait: Any) -> None:
        """Take a number for each sample."""
        self._per_sample["trait"] = self._numeric(self._aligned(trait, "trait", "numbers"), "trait")

    def use_table(self, samples: pd.DataFrame) -> None:
        """Let names refer to the columns of this table, which has a row for each sample."""
        names = self._dataset.samples
        if is_default(samples.index) and not (names is None or is_default(names)):
            naming = (c for _, c in samples.items() if c.is_unique and names.isin(c).all())
            samples = samples.set_axis(pd.Index(next(naming, samples.index)))
        places = self._aligned(pd.Series(range(len(samples)), samples.index), "samples", "labels")
        table = Columns(samples.iloc[places.to_numpy()].rename(columns=str), "samples")
        self._dataset = replace(self._dataset, table=table)

    def variable(self, name: str, values: Any = None, role: Role = "covariate") -> pd.Series:
        """Line up numbers or labels, by default those of that column, for a design."""
        series = self._aligned(name if values is None else values, name, role)
        series = series.rename(name).infer_objects().reset_index(drop=True)
        if series.dtype.kind in "iuf":
            numbers = self._numeric(series, name)
            return series if series.dtype.kind in "iu" else pd.Series(numbers, name=name)
        self._coded(series, name)
        return series

    @property
    def kept(self) -> Ints:
        """The samples that have all that was asked for so far."""
        return np.flatnonzero(self._kept)

    def add_design(self, design: Floats, names: list[str]) -> None:
        """Take the rows of a design matrix for the samples that are `kept`."""
        for row, column in np.argwhere(~np.isfinite(design))[:1]:
            raise InputError(
                f"The design's column {names[column]} is {design[row, column]} for sample "
                f"{self._dataset.sample_name(self.kept[row])}. Change the formula so that it is "
                "finite, or set that sample's variable to NaN to leave it out."
            )
        self._per_sample["design"] = np.zeros((self._dataset.n, len(names)))
        self._per_sample["design"][self._kept] = design

    def add_labels(self, role: str, labels: Any, one: str) -> None:
        """Take strata or blocks, of which each is called `one`."""
        series = self._aligned(labels, role, "labels")
        self._per_sample[role] = self._coded(series, one)[0]
        self._words[role] = series.name if isinstance(series.name, str) else None

    def add_adjustments(self, strata: Any, covariates: Any, units: Any = None) -> None:
        """Take strata, covariates and units. A categorical covariate becomes indicator columns."""
        if units is not None:
            series = self._aligned(units, "units", "labels")
            self._per_sample["units"], self._unit_names = self._coded(series, "unit")
            self._words["units"] = series.name if isinstance(series.name, str) else "given"
        if strata is not None:
            self._per_sample["strata"] = self._coded(
                self._aligned(strata, "strata", "labels"), "stratum"
            )[0]
        columns = []
        with explained("covariates"):
            named = _named_columns(familiar(covariates, "covariates"), self._dataset)
        for name, values in named:
            series = (
                self._aligned(values, f"covariate {name}", "covariate").rename(name).infer_objects()
            )
            if series.dtype.kind in "iuf":
                self._covariates.append((name, None))
                columns.append(self._numeric(series, f"covariate {name}"))
                self.covariate_columns.append(name)
                continue
            codes, levels = self._coded(series, name)
            self._covariates.append((name, codes))
            if np.unique(codes[self._kept]).size > max(2, min(self._dataset.n // 2, 200)):
                raise InputError(
                    f"Covariate {name} has {len(levels)} categories ({listed(levels, 3)}). If it "
                    "is a number, convert it to one; if it is a batch or subject, use it as strata."
                )
            columns += [(codes == level).astype(float) for level in range(1, len(levels))]
            self.covariate_columns += [f"{name} = {level}" for level in levels[1:]]
        if columns:
            self._per_sample["covariates"] = np.column_stack(columns)

    def select(self, *, sort_by: str = "strata") -> Selection:
        """Give the samples that are left, sorted by one of their annotations."""
        columns = np.flatnonzero(self._kept)
        if columns.size < 2 and self._per_sample:
            raise InputError(" ".join(["A test needs at least two samples.", *self._notes]))
        if "units" in self._per_sample:
            self._place_units()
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
            self._check_strata(arrays.get("strata_of_units", arrays["strata"]), arrays["groups"])
        kept = self._dataset.take(columns)
        arrays |= kept.geometry.arrays() if kept.geometry else {}
        words = self._words | {"left_out": self._dataset.n - columns.size, "groups": names}
        words |= {"warnings": list(dict.fromkeys(self._warnings))} if self._warnings else {}
        if set(names) == {"True", "False"} and (column := self._words["column"]):
            words["groups"] = [column if name == "True" else f"not {column}" for name in names]
        covariates = [
            f"{name} (numeric)"
            if codes is None
            else f"{name} ({counted(np.unique(codes[columns]).size, 'category', 'categories')})"
            for name, codes in self._covariates
        ]
        described = (names, covariates, self._notes, words, self.covariate_columns, self._reading)
        return Selection(kept.source, kept.eps, kept.features, arrays, *described)

    def _place_units(self) -> None:
        """Units in one group each move whole. Units with several groups become strata."""
        given = self._per_sample
        units = given["units"]
        strata = given.get("strata", np.zeros_like(units))
        kept = self._kept
        self.unit_layout = place_units(
            units[kept], given["groups"][kept], strata[kept], self._contrasts, self._unit_names
        )
        self._words["within_units"] = self.unit_layout.is_within
        if self.unit_layout.but_for:
            given["strata_of_units"] = strata
        if self.unit_layout.is_within:
            given["strata"] = np.unique([strata, units], axis=1, return_inverse=True)[1].ravel()

    def _check_strata(self, strata: Ints, groups: Ints) -> None:
        """Say how many samples can't change their label, or refuse if none can."""
        mixed = np.bincount(np.unique([strata, groups], axis=1)[0]) > 1
        fixed = np.count_nonzero(~mixed[strata])
        if fixed == strata.size and "units" in self._per_sample:
            raise InputError(
                "No stratum holds two groups, so no label can move. To compare whole units, leave "
                f"out {setting('strata')}."
            )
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


def _named_sides(
    samples: pd.Index | None, index: pd.Index, name: str
) -> tuple[Names, Names] | None:
    """Give the names to match by, if any. An index that counts from 0 may be no names at all."""
    if samples is None:
        return None
    if samples.nlevels != index.nlevels:
        # Of a MultiIndex, the level is taken that tells the samples apart and shares the most.
        levels = [[x.get_level_values(i) for i in range(x.nlevels)] for x in (samples, index)]
        pairs = [(a, b) for a in levels[0] for b in levels[1] if a.is_unique and b.is_unique]
        samples, index = max(pairs, key=lambda p: p[0].isin(p[1]).sum(), default=(samples, index))
    samples, index = samples.to_flat_index(), index.to_flat_index()
    if samples.isin(index).any() or not (is_default(samples) or is_default(index)):
        return Names("data", samples), Names(name, index)
    return None


def _named_columns(covariates: Any, dataset: Dataset) -> list[tuple[str, Any]]:
    if covariates is None:
        return []
    if isinstance(covariates, pd.DataFrame | Mapping):
        return [(str(name), column) for name, column in covariates.items()]
    if isinstance(covariates, pd.Series | str):
        covariates = [covariates]
    if isinstance(covariates, list | tuple):
        covariates = [
            one if np.isscalar(one) else familiar(one, "covariates") for one in covariates
        ]
        if all(isinstance(one, pd.Series) for one in covariates):
            return [(str(one.name or i + 1), one) for i, one in enumerate(covariates)]
        # As many strings as samples are one covariate's categories, unless they name columns.
        if all(isinstance(one, str) for one in covariates) and (
            len(covariates) != dataset.n or all(one in (dataset.table or ()) for one in covariates)
        ):
            return [(name, name) for name in covariates]
    table = np.asarray(unmasked(covariates), object)
    if table.ndim not in (1, 2) or len(table) != dataset.n:
        raise InputError(
            f"covariates must have a row for each of the {dataset.n} samples and a column for each "
            f"covariate, but has shape {table.shape}."
        )
    return [(str(i + 1), column) for i, column in enumerate(table.reshape(dataset.n, -1).T)]
