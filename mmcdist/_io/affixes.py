"""Finds samples' names inside paths, and between a prefix and a suffix that all share."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import combinations

from mmcdist._data.alignment import loose_name

# A name begins and ends where letters, digits and other characters meet.
_RUNS = re.compile(r"[^\W\d_]+|\d+|.", re.DOTALL)
_EXTENSIONS = re.compile(r"(\.[A-Za-z][A-Za-z0-9]*)+$")
_MOST_PROBED, _MOST_RUNS, _MOST_TRIED = 500, 40, 30


def _file_name(name: str) -> str:
    return re.split(r"[/\\]", name.rstrip("/\\"))[-1]


def _stem(name: str) -> str:
    return _EXTENSIONS.sub("", _file_name(name))


def between(name: str, pattern: str) -> str | None:
    """Give what stands for the pattern's one * in a name, if the name fits."""
    prefix, suffix = pattern.split("*")
    start, stop = len(prefix), len(name) - len(suffix)
    fits = start < stop and (name[:start] + name[stop:]).lower() == (prefix + suffix).lower()
    return name[start:stop] if fits else None


def _patterns(long: list[str], short: set[str]) -> list[str]:
    """List the likeliest patterns by which long names hold short ones."""
    found: Counter[str] = Counter()
    for name in long[:: len(long) // _MOST_PROBED + 1]:
        edges = [0, *(run.end() for run in _RUNS.finditer(name))][-_MOST_RUNS:]
        for start, stop in combinations(edges, 2):
            if loose_name(name[start:stop]) in short and "*" not in name:
                found[f"{name[:start]}*{name[stop:]}"] += 1
    return [pattern for pattern, _ in found.most_common(_MOST_TRIED)]


def _links(long: list[str], short: list[str]) -> Iterator[tuple[str, dict[int, int]]]:
    """Give patterns, each with the pairs of places that it links one to one."""
    for view in (str, _file_name, _stem):
        seen, keys = list(map(view, long)), [loose_name(view(name)) for name in short]
        places = {key: place for place, key in enumerate(keys)}
        if len(places) < len(keys):
            continue
        for pattern in _patterns(seen, set(keys)):
            inner = (loose_name(between(name, pattern) or "") for name in seen)
            links = {i: places[key] for i, key in enumerate(inner) if key and key in places}
            if len(set(links.values())) == len(links):
                yield pattern, links


def respellings(names: list[str], listed: list[str]) -> dict[str, dict[int, str]]:
    """Give the best ways to read some of `names` as the `listed` ones, by their patterns.

    A way must reach most of one side. More than one is left only if they differ.
    """
    listed = [name for name in dict.fromkeys(listed) if name]
    ways = list(_links(names, listed))
    ways += [(p, {j: i for i, j in links.items()}) for p, links in _links(listed, names)]
    most = max((len(links) for _, links in ways), default=0)
    if most < 2 or 2 * most <= min(len(names), len(listed)):
        return {}
    best = {frozenset(links.items()): p for p, links in reversed(ways) if len(links) == most}
    return {pattern: {i: listed[j] for i, j in links} for links, pattern in best.items()}
