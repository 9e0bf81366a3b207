"""Says what a linear model tested, adjusted for and moved."""

from typing import Any

import numpy as np

from mmcdist._arrays import Floats
from mmcdist._data.design_spec import DesignSpec
from mmcdist._designs import model_subjects, sample_words
from mmcdist._designs.design import SIDE_WORDS
from mmcdist._designs.design_matrix import INTERCEPT, DesignMatrix
from mmcdist._messages import counted, listed


def adjusted_for(design: DesignMatrix, weights: Floats) -> list[str]:
    """List the terms that a contrast leaves alone."""
    tested = abs(weights).sum(axis=0) > 0
    terms = design.terms.items()
    return [name for name, term in terms if name != INTERCEPT and not tested[term.columns].any()]


def _kinds(spec: DesignSpec, key: str) -> set[Any]:
    return {test[key] for test in spec.options["tests"]}


def resample_name(spec: DesignSpec) -> str:
    """Say what one resample is."""
    flips = _kinds(spec, "flips")
    return "resample" if len(flips) > 1 else "sign flip" if flips.pop() else "shuffle"


def title(spec: DesignSpec) -> str:
    """Complete "Each hypothesis was tested with …"."""
    options, (first, *more) = spec.options, spec.options["tests"]
    statistics = sorted({"t" if x == 1 else "F" for x in _kinds(spec, "degrees")}, reverse=True)
    side = SIDE_WORDS[options["alternative"]] if "t" in statistics else "a"
    how = {"shuffle": "permutation", "sign flip": "sign-flip"}.get(
        resample_name(spec), "resampling"
    )
    what = first["name"]
    if more:
        what = f"{len(more) + 1:,} contrasts ({listed(x['name'] for x in options['tests'])})"
    elif first["degrees"] > 1:
        what += f" ({first['degrees']} degrees of freedom)"
    model = f"the linear model {options['formula']}"
    if not options["formula"]:
        model = f"a linear model of {counted(options['width'], 'column')}"
    others = "the rest of the model" if more else first["others"] and listed(first["others"], 12)
    adjusted = f", adjusted for {others} by the Freedman–Lane method" * bool(others)
    statistic = f"the {' or '.join(statistics)} statistic"
    return f"{side} {how} test of {statistic} for {what} in {model}{adjusted}"


def effect(spec: DesignSpec) -> str:
    """Name the effect size."""
    tests, share = spec.options["tests"], "share of the remaining variance explained"
    are_t = {degrees == 1 for degrees in _kinds(spec, "degrees")}
    if len(are_t) > 1:
        return f"coefficient, or for F the {share}"
    if not are_t.pop():
        return share
    if len(tests) > 1:
        return "coefficient"
    return ", ".join([f"coefficient of {tests[0]['name']}", *_directions(spec).values()])


def _directions(spec: DesignSpec) -> dict[str, str]:
    """Give what each t contrast subtracts from what. Early checkpoints don't say."""
    return dict(spec.options["words"].get("directions", {}))


def _counted(spec: DesignSpec, role: str, one: str) -> str:
    column = spec.options["words"].get(role)
    return counted(np.unique(spec.arrays[role]).size, one, role) + f" ({column})" * bool(column)


def samples(spec: DesignSpec) -> str:
    """Count the samples, and say how they were resampled."""
    has_blocks, ways = "blocks" in spec.arrays, []
    has_strata = np.unique(spec.arrays.get("strata", [])).size > 1
    blocks = has_blocks and _counted(spec, "blocks", "block")
    if False in _kinds(spec, "flips"):
        moved = f"shuffled the residuals of {blocks} whole" if blocks else "shuffled the residuals"
        ways.append(moved + " within strata" * has_strata)
    if True in _kinds(spec, "flips"):
        if (subjects := model_subjects.flipped_whole(spec)) is not None:
            blocks = counted(subjects.max() + 1, "subject")
        whole = f", with one sign for each of {blocks}" * bool(blocks)
        ways.append("for a mean " * len(ways) + f"flipped the residuals' signs{whole}")
    kinds = [f"{name} ({kind})" for name, kind in spec.options["variables"].items()]
    sentences = [
        sample_words.sizes(spec),
        f"The variables were {listed(kinds, 12)}." * bool(kinds),
        *(f"The effect of {name} is {said}." for name, said in _directions(spec).items()),
        f"Each of {_counted(spec, 'strata', 'stratum')} had its own mean." if has_strata else "",
        f"A resample {', or '.join(ways)}.",
    ]
    return " ".join(filter(None, sentences))
