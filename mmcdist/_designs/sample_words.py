"""Says how many samples a test had, for the summary and the methods paragraph."""

import numpy as np

from mmcdist._data.design_spec import DesignSpec
from mmcdist._messages import counted, listed


def group_names(spec: DesignSpec) -> list[str]:
    """Give the groups' names, as a reader would want them."""
    return list(spec.options.get("words", {}).get("groups", spec.options["groups"]))


def _in_prose(name: str) -> str:
    return f"group {name}" if name.isdecimal() else name  # "12 in 1" reads as odds


def sizes(spec: DesignSpec) -> str:
    """Count the samples, by group if there are any."""
    words, units = spec.options.get("words", {}), spec.arrays.get("units")
    if not (names := group_names(spec)):
        return f"There were {counted(spec.options['n'], 'sample')}."
    parts = []
    for code, name in enumerate(names):
        inside = spec.arrays["groups"] == code
        part = f"{inside.sum():,} in {_in_prose(name)}"
        if units is not None:
            from_units = counted(np.unique(units[inside]).size, "unit")
            part = f"{counted(inside.sum(), 'sample')} from {from_units} in {_in_prose(name)}"
        parts.append(part)
    if units is None:
        every = " and ".join(parts) if len(parts) == 2 else listed(parts, 30)
        return f"Of the {spec.options['n']:,} samples, there were {every}."
    how = "whose means were tested, and which moved whole"
    if words["within_units"]:
        within = "within each of which the groups' means were compared"
        between = spec.options.get("between_units", [])
        if not between:
            how = within
        elif len(between) < len(spec.options["contrasts"]):
            how = f"{within}, but which moved whole for {listed(between)}"
    return (
        f"The {spec.options['n']:,} samples came from {np.unique(units).size:,} units "
        f"({words['units']}), {how}. There were {'; '.join(parts[:30])}{'; …' * (len(parts) > 30)}."
    )


def direction(spec: DesignSpec) -> str:
    """Say which group is subtracted from which."""
    if "contrasts" in spec.options:
        return "Differences are each contrast's first side minus its second."
    return "Differences are {} minus {}.".format(*map(_in_prose, group_names(spec)))
