"""What is known of each sample: lined up with the matrix, checked, and turned into numbers."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mmcdist._arrays import Array, Floats, Ints, Mask
from mmcdist._designs.matrix import Matrix, is_default
from mmcdist._errors import InputError


def listed(names: Iterable[Any], most: int = 8) -> str:
    """List a few names, and count the rest."""
    every = [str(name) for name in names]
    return ", ".join(every[:most]) + (f" and {len(every) - most:,} more" * (len(every) > most))


def match_names(wanted: pd.Index, given: pd.Index, *, owner: str, name: str) -> Ints:
    """Find each wanted sample among those given."""
    for index, whose in ((wanted, owner), (given, name)):
        if index.has_duplicates:
            twice = listed(index[index.duplicated()].unique())
            raise InputError(f"{whose} names these samples twice: {twice}. Make the names unique.")
    places = given.get_indexer(wanted)
    if (places < 0).any():
        raise InputError(
            f"These samples of {owner} are not in {name}: {listed(wanted[places < 0])}. "
            f"{name} has {listed(given, 3)}. Make the names agree, or pass a NumPy array to "
            "match by position."
        )
    return places.astype(np.int64)


class Samples:
    """Collects a test's columns of sample information, and drops samples that lack any."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix
        self._kept: Mask = np.ones(matrix.n, bool)
        self._per_sample: dict[str, Array] = {}
        self._levels: list[Any] = []
        self.notes: list[str] = []
        self.covariate_names: list[str] = []

    def _aligned(self, given: Any, name: str) -> pd.Series:
        matrix = self._matrix
        if isinstance(given, str):
            if matrix.sheet is None or given not in matrix.sheet:
                known = "" if matrix.sheet is None else f" obs has {listed(matrix.sheet, 20)}."
                raise InputError(
                    f"{name} must give a value for each sample, or name a column of an AnnData's "
                    f"obs, not be {given!r}.{known}"
                )
            return matrix.sheet[given]
        if isinstance(given, pd.Series) and _both_name(matrix.samples, given.index):
            places = match_names(matrix.samples, given.index, owner="data", name=name)
            if len(given) > matrix.n:
                unused = listed(given.index.delete(places))
                self.notes.append(f"In {name} but not in the data: {unused}.")
            return given.iloc[places]
        shape = np.shape(np.asarray(given, object))
        if shape != (matrix.n,):
            turned = " Transpose the data." * (shape == matrix.values.shape[:1])
            raise InputError(
                f"{name} must have one value for each of the data's {matrix.n} columns (samples), "
                f"but has shape {shape}.{turned}"
            )
        return pd.Series(given)

    def _drop(self, unwanted: Mask, why: str) -> None:
        if (dropped := np.flatnonzero(unwanted & self._kept)).size:
            names = listed(map(self._matrix.sample_name, dropped.tolist()), most=50)
            count = f"{dropped.size:,} sample" + "s" * (dropped.size > 1)
            self.notes.append(f"Left out {count} {why}: {names}.")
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
            raise InputError(
                f"{name} is {series.iloc[bad[0]]!r} for sample {self._matrix.sample_name(bad[0])}. "
                "It must be a finite number, or NaN to leave the sample out."
            )
        self._drop(np.isnan(numbers), f"with no {series.name or name}")
        return numbers

    def add_groups(self, groups: Any) -> None:
        """Take any number of groups."""
        series = self._aligned(groups, "groups")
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
        self._per_sample["trait"] = self._numeric(self._aligned(trait, "trait"), "trait")

    def add_adjustments(self, strata: Any, covariates: Any) -> None:
        """Take strata and covariates. A categorical covariate becomes indicator columns."""
        if strata is not None:
            self._per_sample["strata"] = self._coded(self._aligned(strata, "strata"), "stratum")[0]
        columns = []
        for name, given in _named_columns(covariates, self._matrix):
            series = self._aligned(given, f"covariate {name}").rename(name).infer_objects()
            if series.dtype.kind in "iuf":
                self.covariate_names.append(f"{name} (numeric)")
                columns.append(self._numeric(series, f"covariate {name}"))
                continue
            codes, levels = self._coded(series, name)
            self.covariate_names.append(f"{name} ({len(levels)} categories)")
            if len(levels) > max(2, min(self._matrix.n // 2, 200)):
                raise InputError(
                    f"Covariate {name} has {len(levels)} categories ({listed(levels, 3)}). If it "
                    "is a number, convert it to one; if it is a batch or subject, use it as strata."
                )
            columns += [(codes == level).astype(float) for level in range(1, len(levels))]
        if columns:
            self._per_sample["covariates"] = np.column_stack(columns)

    def finish(self, *, sort_by: str) -> tuple[dict[str, Array], int, list[str]]:
        """Give the arrays for the samples that are left, their number, and their groups."""
        columns = np.flatnonzero(self._kept)
        if columns.size < 2 and self._per_sample:
            raise InputError(" ".join(["A test needs at least two samples.", *self.notes]))
        if sort_by in self._per_sample:
            columns = columns[np.argsort(self._per_sample[sort_by][columns], kind="stable")]
        arrays = {name: values[columns] for name, values in self._per_sample.items()}
        names = []
        if "groups" in arrays:
            left, arrays["groups"] = np.unique(arrays["groups"], return_inverse=True)
            names = [str(self._levels[code]) for code in left]
            if len(names) < 2:
                problem = f"A comparison needs two groups, but only {names[0]} has samples."
                raise InputError(" ".join([problem, *self.notes]))
        return arrays | self._matrix.compress(columns), columns.size, names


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


def _named_columns(covariates: Any, matrix: Matrix) -> list[tuple[str, Any]]:
    if covariates is None:
        return []
    if isinstance(covariates, pd.DataFrame | Mapping):
        return [(str(name), column) for name, column in covariates.items()]
    if isinstance(covariates, pd.Series | str):
        covariates = [covariates]
    if isinstance(covariates, list | tuple):
        if all(isinstance(one, pd.Series) for one in covariates):
            return [(str(one.name or i + 1), one) for i, one in enumerate(covariates)]
        if len(covariates) != matrix.n and all(isinstance(one, str) for one in covariates):
            return [(name, name) for name in covariates]
    table = np.asarray(covariates, object)
    if table.ndim not in (1, 2) or len(table) != matrix.n:
        raise InputError(
            f"covariates must have a row for each of the {matrix.n} samples and a column for each "
            f"covariate, but has shape {table.shape}."
        )
    return [(str(i + 1), column) for i, column in enumerate(table.reshape(matrix.n, -1).T)]
