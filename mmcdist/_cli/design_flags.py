"""Builds the test that the settings describe, from the files that they name."""

import inspect
from dataclasses import replace
from typing import Any

import pandas as pd

from mmcdist import _checks
from mmcdist._cli import model_flags, options, qtl_flags, set_and_map_flags
from mmcdist._data.dataset import Dataset
from mmcdist._designs import registry
from mmcdist._errors import InputError
from mmcdist._io import read_dataset
from mmcdist._messages import counted, listed, on_command_line

_IMPLIED = {
    "pair": "paired",
    "contrasts": "contrasts",
    "trait": "correlation",
    "group": "two-sample",
}
# The flags that stand for a parameter of a test, where they aren't named after it.
_FLAGS_FOR = {"groups": ["group"], "first": ["group", "pair", "contrast"]}


def flags_of(test: type) -> tuple[set[str], set[str]]:
    """Read from a test's signature the flags that it needs, and all that it takes."""
    needed: set[str] = set()
    allowed: set[str] = set()
    for name, parameter in inspect.signature(test).parameters.items():
        flags = {option.name for option in options.TEST} & set(_FLAGS_FOR.get(name, [name]))
        allowed |= flags
        needed |= flags if parameter.default is parameter.empty else set()
    return needed, allowed


def _chosen_test(flags: dict[str, Any]) -> Any:
    kind = flags.pop("test", None) or next(
        (_IMPLIED[key] for key in _IMPLIED if key in flags), None
    )
    if kind is None:
        raise InputError(
            "Say what to test: --group COLUMN compares groups, --trait COLUMN correlates, "
            "--formula fits a linear model, "
            "--test one-sample compares with 0, --sets finds gene sets in a ranking, and "
            "--neighbors finds hot spots. A column is one of --samples, or of DATA's own file."
        )
    test = registry.class_of(_checks.choice("--test", kind, registry.ON_A_MATRIX))
    needed, allowed = flags_of(test)
    if lacking := sorted(needed - flags.keys()):
        raise InputError(f"The {kind} test needs {' and '.join(map(options.flag, lacking))}.")
    if extra := sorted(flags.keys() - allowed):
        names = " or ".join(map(options.flag, extra))
        raise InputError(f"The {kind} test takes no {names}. Drop it, or choose another --test.")
    return test


@on_command_line()
def make_test(settings: dict[str, Any]) -> tuple[Any, list[str]]:
    """Give the test, and notes for the user on how the files were read."""
    if options.chosen(settings, options.QTL):
        return qtl_flags.cis_qtl(settings), []
    has_design = bool(settings.keys() & {"test", "formula", "design", *_IMPLIED})
    if "sets" in settings and not has_design:
        return set_and_map_flags.gene_sets(settings), []
    if "neighbors" in settings and not has_design:
        return set_and_map_flags.local_moran(settings), []
    test, dataset = _test_on_matrix(settings)
    test._reading = [*dataset.reading, *test._reading]
    wrap = set_and_map_flags.with_sets if "sets" in settings else set_and_map_flags.with_clusters
    return wrap(test, settings), dataset.notes


def _test_on_matrix(settings: dict[str, Any]) -> tuple[Any, Dataset]:
    flags = options.chosen(settings, [*options.TEST, *options.MODEL])
    if flags.keys() & {"formula", "design"} or flags.get("test") == "linear-model":
        return model_flags.linear_model(settings, flags)
    test = _chosen_test(flags)
    used = [flags[name] for name in ("group", "trait", "pair", "strata", "units") if name in flags]
    used += flags.get("covariates", [])
    dataset = read_dataset(settings["data"], used=used, **options.for_reading(settings))
    if "pair" in flags:
        return _paired(test, dataset, flags)
    if "group" in flags:
        groups = dataset.column(flags.pop("group"), "labels")
        known = set(groups.dropna())
        if "contrast" in flags:
            flags["contrast"] = [_side(text, known) for text in flags["contrast"]]
        elif "contrasts" in flags:
            flags["contrasts"] = _contrasts(flags["contrasts"], known)
        elif set(groups.dropna().str.lower()) == {"true", "false"}:
            groups = groups.str.lower().map({"true": True, "false": False})
        flags["groups"] = groups
    if "covariates" in flags:
        flags["covariates"] = [dataset.column(name, "covariate") for name in flags["covariates"]]
    return test(dataset, **flags), dataset


def _side(text: str, groups: set[str]) -> str | list[str]:
    """Read a group, or several with commas between them."""
    return text if text in groups or "," not in text else [part.strip() for part in text.split(",")]


def _contrasts(texts: list[str], groups: set[str]) -> Any:
    if len(texts) == 1 and " vs " not in texts[0]:
        return texts[0]
    if wrong := [text for text in texts if text.count(" vs ") != 1]:
        raise InputError(f"Write each of --contrasts like 'A vs B', in quotes, not {wrong[0]!r}.")
    return [[_side(side.strip(), groups) for side in text.split(" vs ")] for text in texts]


def _paired(test: Any, dataset: Dataset, flags: dict[str, Any]) -> tuple[Any, Dataset]:
    groups, pairs = (dataset.column(flags.pop(name), "labels") for name in ("group", "pair"))
    contrast, halves = flags.pop("contrast"), []
    if contrast[0] == contrast[1]:
        raise InputError(f"--contrast names {contrast[0]} twice. Name two different groups.")
    for name in contrast:
        half = pairs[groups == name].dropna()
        if half.empty:
            known = listed(sorted(groups.dropna().unique()), 20)
            raise InputError(f"No paired sample is in the group {name!r}. The groups are {known}.")
        if (twice := half[half.duplicated(keep=False)]).size:
            raise InputError(
                f"{pairs.name} {twice.iloc[0]} has more than one sample in {name}: "
                f"{listed(twice.index[twice == twice.iloc[0]])}. Keep one, or use --strata."
            )
        halves.append(pd.Series(half.index, half.to_numpy()))
    matched = pd.concat(halves, axis=1, join="inner")
    if matched.empty:
        raise InputError(f"No {pairs.name} has a sample in both groups. Check --pair.")
    if left := pairs.index.difference(matched.to_numpy().ravel(), sort=False).tolist():
        note = f"Left out {counted(len(left), 'sample')} in no pair: {listed(left, 5)}."
        dataset = replace(dataset, left_out=[*dataset.left_out, note])
    if "covariates" in flags:
        flags["covariates"] = [_by_pair(dataset, name, matched) for name in flags["covariates"]]
    first, second = (
        replace(dataset.take(pairs.index.get_indexer(matched[i])), side=contrast[i]) for i in (0, 1)
    )
    return test(first, second, **flags), dataset


def _by_pair(dataset: Dataset, name: str, matched: pd.DataFrame) -> pd.Series:
    """Give a covariate by the names of the pairs' first samples. One of the two may lack it."""
    first, second = (dataset.column(name, "covariate")[matched[i]] for i in (0, 1))
    second.index = first.index
    if (differs := (first != second) & first.notna() & second.notna()).any():
        raise InputError(
            f"{name} differs within the pair of {differs.idxmax()}, and a paired test takes one "
            "value for each pair. Use --formula, with the pairs as --strata."
        )
    return first.where(first.notna(), second)
