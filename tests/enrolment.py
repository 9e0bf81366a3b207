"""Reads from the registry which tests there are, and from their signatures what each takes."""

import inspect

from mmcdist._designs import registry

STATISTICS = [
    (kind, statistic)
    for kind in registry.ON_A_MATRIX
    for statistic in registry.class_of(kind)._statistics
]


def parameters(kind):
    return inspect.signature(registry.class_of(kind)).parameters


def make(kind, **available):
    """Build a test from those of the arguments that it takes."""
    taken = {name: value for name, value in available.items() if name in parameters(kind)}
    return registry.class_of(kind)(**taken)
