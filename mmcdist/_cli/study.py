"""Builds the test that the settings describe, from the files that they name."""

from types import SimpleNamespace
from typing import Any

import pandas as pd

import mmcdist
from mmcdist import _checks
from mmcdist._cli import options
from mmcdist._errors import InputError
from mmcdist._tables import Study, check_writable, read_study

_ADJUSTABLE = {"statistic", "strata", "covariates"}
# The settings that each test needs, and those that it may have.
_USES = {
    "two-sample": ({"group"}, {"contrast", "alternative", *_ADJUSTABLE}),
    "k-sample": ({"group"}, _ADJUSTABLE),
    "correlation": ({"trait"}, {"alternative", *_ADJUSTABLE}),
    "one-sample": (set(), {"statistic", "alternative"}),
    "paired": ({"group", "pair", "contrast"}, {"statistic", "alternative"}),
    "bootstrap": (set(), {"group", "contrast", "alternative"}),
}


def _kind(given: dict[str, Any]) -> str:
    implied = {"pair": "paired", "trait": "correlation", "group": "two-sample"}
    kind = given.pop("test", None) or next((implied[key] for key in implied if key in given), None)
    if kind is None:
        raise InputError(
            "Say what to test: --group COLUMN compares groups, --trait COLUMN correlates, and "
            "--test one-sample compares with 0. The columns are those of --samples."
        )
    needed, allowed = _USES[_checks.choice("--test", kind, options.TESTS)]
    if lacking := sorted(needed - given.keys()):
        raise InputError(f"The {kind} test needs {' and '.join(map(options.flag, lacking))}.")
    if extra := sorted(given.keys() - needed - allowed):
        flags = " or ".join(map(options.flag, extra))
        raise InputError(f"The {kind} test takes no {flags}. Drop it, or choose another --test.")
    return kind


def make_test(settings: dict[str, Any]) -> tuple[Any, list[str]]:
    """Give the test, and notes for the user on how the files were read."""
    given = {one.name: settings[one.name] for one in options.TEST if one.name in settings}
    kind = _kind(given)
    reading = {one.name: settings[one.name] for one in options.FILES if one.name in settings}
    study = read_study(settings["data"], **reading)
    check_writable(settings["out"], rows=study.values.shape[0])
    if kind == "paired":
        return _paired(study, given)

    if "group" in given:
        groups = study.labels(given.pop("group"))
        if "contrast" not in given and set(groups.dropna().str.lower()) == {"true", "false"}:
            groups = groups.str.lower().map({"true": True, "false": False})
        given["groups"] = groups
    if "trait" in given:
        given["trait"] = study.numbers(given["trait"])
    if "strata" in given:
        given["strata"] = study.labels(given["strata"])
    if "covariates" in given:
        given["covariates"] = [study.covariate(name) for name in given["covariates"]]
    test = getattr(mmcdist, kind.title().replace("-", ""))
    return test(_annotated(study, slice(None)), **given), study.notes


def _annotated(study: Study, columns: Any) -> Any:
    """Present some samples as an AnnData does, which carries labels for sparse data too."""
    names, m = pd.Index(study.samples)[columns], study.values.shape[0]
    values = study.values if isinstance(columns, slice) else study.values[:, columns]
    hypotheses = pd.Index(study.hypotheses or range(m))
    return SimpleNamespace(X=values.T, obs=pd.DataFrame(index=names), var_names=hypotheses)


def _paired(study: Study, given: dict[str, Any]) -> tuple[Any, list[str]]:
    groups, pairs = study.labels(given.pop("group")), study.labels(given.pop("pair"))
    contrast, halves = given.pop("contrast"), []
    if contrast[0] == contrast[1]:
        raise InputError(f"--contrast names {contrast[0]} twice. Name two different groups.")
    for name in contrast:
        half = pairs[groups == name].dropna()
        if half.empty:
            known = ", ".join(sorted(groups.dropna().unique())[:20])
            raise InputError(f"No paired sample is in the group {name!r}. The groups are {known}.")
        if (twice := half[half.duplicated(keep=False)]).size:
            raise InputError(
                f"{pairs.name} {twice.iloc[0]} has more than one sample in {name}: "
                f"{', '.join(twice.index[twice == twice.iloc[0]])}. Keep one, or use --strata."
            )
        halves.append(pd.Series(half.index, half.to_numpy()))
    matched = pd.concat(halves, axis=1, join="inner")
    if matched.empty:
        raise InputError(f"No {pairs.name} has a sample in both groups. Check --pair.")
    notes = list(study.notes)
    if left := pairs.index.difference(matched.to_numpy().ravel(), sort=False).tolist():
        notes.append(f"Left out these samples, which are in no pair: {', '.join(left)}.")
    first, second = (_annotated(study, pairs.index.get_indexer(matched[i])) for i in (0, 1))
    return mmcdist.Paired(first, second, **given), notes
