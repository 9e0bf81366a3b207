"""Builds a linear model from --formula or --design."""

from typing import Any

import mmcdist
from mmcdist._cli import options
from mmcdist._data.dataset import Dataset
from mmcdist._designs.design_matrix import variables_of
from mmcdist._designs.design_tables import as_path
from mmcdist._errors import InputError
from mmcdist._io import read_dataset
from mmcdist._io.read_request import ReadRequest

_PASSED_ON = ("strata", "blocks", "resampling", "alternative")


def linear_model(settings: dict[str, Any], flags: dict[str, Any]) -> tuple[Any, Dataset]:
    """Give the test and its data. `flags` are those that say what to test."""
    if ("formula" in flags) == ("design" in flags):
        raise InputError("A linear model needs either --formula or --design.")
    if flags.get("test") == "linear-model":
        del flags["test"]
    if extra := sorted(flags.keys() - {"formula", "design", "term", *_PASSED_ON}):
        raise InputError(
            f"A linear model takes no {' or '.join(map(options.flag, extra))}. Put groups and "
            "covariates in the design, and say what to test with --term."
        )
    used = [flags[x] for x in ("strata", "blocks") if x in flags and not as_path(flags[x])]
    if "formula" in flags:
        design, used = flags["formula"], used + variables_of(flags["formula"])
    else:
        design = ReadRequest.of_table(flags["design"], settings)
    dataset = read_dataset(settings["data"], used=used, **options.for_reading(settings))
    passed = {name: flags[name] for name in _PASSED_ON if name in flags}
    for name in ("strata", "blocks"):
        if path := as_path(flags.get(name)):
            passed[name] = ReadRequest.of_table(path, settings)
    return mmcdist.LinearModel(
        dataset, design, contrast=_contrast(flags.get("term", [])), **passed
    ), dataset


def _contrast(terms: list[str]) -> Any:
    if len(terms) <= 1 or all(map(as_path, terms)):
        return terms or None
    return {term: term for term in terms}
