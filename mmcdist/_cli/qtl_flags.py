"""Builds a test of genes against the variants near them."""

from typing import Any

import mmcdist
from mmcdist._cli import options
from mmcdist._errors import InputError
from mmcdist._io.read_request import ReadRequest

_PASSED_ON = ("window", "min_maf", "resampling")


def cis_qtl(settings: dict[str, Any]) -> Any:
    """Test the phenotypes of DATA against --genotypes."""
    if "genotypes" not in settings:
        raise InputError("--window and --min-maf are for a test of cis-QTL. Add --genotypes.")
    allowed = {"genotypes", "covariates", "sample_column", "encoding", "decimal", *_PASSED_ON}
    extra = sorted(options.chosen(settings, options.WHAT_TO_TEST).keys() - allowed)
    if extra or len(settings.get("covariates", [])) > 1:
        unwanted = "".join(f", and no {options.flag(name)}" for name in extra)
        raise InputError(f"A test of --genotypes takes one file as --covariates{unwanted}.")
    paths = [settings["data"], settings["genotypes"], *settings.get("covariates", [])]
    files: list[Any] = [ReadRequest.of_table(path, settings) for path in paths]
    return mmcdist.CisQTL(*files, **{x: settings[x] for x in _PASSED_ON if x in settings})
