"""Which sites or points are neighbours, from any of its usual forms, in the order of the data."""

import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from mmcdist._arrays import Array, Ints
from mmcdist._data import keys
from mmcdist._data.alignment import loose_name
from mmcdist._data.containers import explained
from mmcdist._data.convert import id_text
from mmcdist._errors import InputError
from mmcdist._messages import listed

_NAMES_WEIGHTS = re.compile(r"(?i)weight|^w(ij|t)?$|^value$")
_ROLES = [
    re.compile(f"(?i)({words})([ _.]?id)?")
    for words in (
        "from|focal|source|origin",
        "to|neighbou?r|target|destination",
        "weights?|dist(ance)?",
    )
]
_NAMES_DISTANCES = re.compile(r"(?i)^(?!.*(inv|weight)).*(dist|km|miles|metres|meters)")


class Links(NamedTuple):
    """A row of weights for each site."""

    sites: list[str] | None  # None if they have no names
    weights: sparse.csr_array
    # What their order means: that of the data's rows, perhaps that, or nothing.
    order: Literal["rows", "listed", "none"] = "rows"
    key: str = ""  # the column that names the sites, if a file says
    values: Literal["weights", "distances", "unclear"] = "weights"
    notes: tuple[str, ...] = ()

    def without(self, unwanted: set[str]) -> "Links":
        """Leave some sites out."""
        kept = [i for i, site in enumerate(self.sites or []) if site not in unwanted]
        if self.sites is None or len(kept) == len(self.sites):
            return self
        sites = [self.sites[i] for i in kept]
        return self._replace(sites=sites, weights=self.weights[kept][:, kept], order="none")


def as_links(neighbors: Any, name: str) -> Links:
    """Take a mapping, pairs or triangles, a square matrix, or libpysal's weights or graph."""
    with explained(name):
        if isinstance(neighbors, Links):
            return neighbors
        if isinstance(neighbors, pd.Series) and neighbors.index.nlevels == 2:  # Graph.adjacency
            entries = {(id_text(a), id_text(b)): x for (a, b), x in neighbors.items()}
            return of_entries([a for a, _ in entries], entries, name)._replace(order="rows")
        if isinstance(neighbors, Mapping | pd.Series):
            return _from_mapping(dict(neighbors.items()))
        if hasattr(neighbors, "id_order") or hasattr(neighbors, "unique_ids"):
            sites = getattr(neighbors, "unique_ids", None)
            sites = neighbors.id_order if sites is None else sites
            return _checked(
                None if sites is None else list(map(id_text, sites)), neighbors.sparse, name
            )
        if isinstance(neighbors, pd.DataFrame):
            if neighbors.index.equals(neighbors.columns) and len(neighbors) > 1:
                return _checked(list(map(id_text, neighbors.index)), neighbors.to_numpy(), name)
            neighbors = neighbors.iloc[:, in_link_order(list(neighbors.columns))]
            header = str(neighbors.columns[-1])
            return from_rows(neighbors.to_numpy(object).tolist(), name, header)
        if isinstance(neighbors, list | tuple) and all(isinstance(x, tuple) for x in neighbors):
            return from_rows(neighbors, name)
        matrix = neighbors if sparse.issparse(neighbors) else np.asarray(neighbors)
        is_tall = matrix.ndim == 2 and 1 < matrix.shape[1] < min(matrix.shape[0], 4)
        if is_tall and not sparse.issparse(matrix):
            return from_rows(matrix.tolist(), name)
        return _checked(None, matrix, name)


def _checked(sites: list[str] | None, weights: Any, name: str) -> Links:
    if (
        weights.ndim != 2
        or weights.shape[0] != weights.shape[1]
        or weights.dtype.kind not in "biuf"
    ):
        raise InputError(
            f"{name} must be a mapping of each site to its neighbours, a square matrix of weights, "
            "a table of pairs, libpysal's weights, or the path of a .gal file."
        )
    weights = sparse.csr_array(weights.astype(np.result_type(weights.dtype, np.float32)), copy=True)
    weights.sum_duplicates()
    if not (np.isfinite(weights.data) & (weights.data >= 0)).all():
        raise InputError(f"The weights in {name} must be finite, and none may be negative.")
    weights.eliminate_zeros()
    return Links(sites, weights)


def of_entries(sites: Sequence[str], entries: dict[tuple[str, str], float], name: str) -> Links:
    """Take each link's weight. `sites` lists those that come first, with or without links."""
    every = list(dict.fromkeys([*sites, *(site for pair in entries for site in pair)]))
    places = {site: place for place, site in enumerate(every)}
    rows, columns = ([places[pair[end]] for pair in entries] for end in (0, 1))
    weights = np.array(list(entries.values()), float)
    matrix = sparse.coo_array((weights, (rows, columns)), (len(every),) * 2)
    return _checked(every, matrix, name)._replace(order="listed")


def _from_mapping(neighbors: dict[Any, Any]) -> Links:
    entries: dict[tuple[str, str], float] = {}
    for site, others in neighbors.items():
        if isinstance(others, str) or not np.iterable(others):
            raise InputError(f"The neighbours of {site!r} must be a list, not {others!r:.60}.")
        weighted = others.items() if isinstance(others, Mapping) else ((x, 1.0) for x in others)
        entries |= {(id_text(site), id_text(other)): weight for other, weight in weighted}
    return of_entries(list(map(id_text, neighbors)), entries, "the neighbours")


def _are_triangles(rows: Sequence[Sequence[Any]], name: str, header: str) -> bool:
    """Tell a mesh, in which most edges lie in two triangles, from pairs with weights."""
    corners = [tuple(map(id_text, row)) for row in rows]
    thirds, others = {row[2] for row in corners}, {site for row in corners for site in row[:2]}
    is_numeric = not pd.to_numeric(pd.Series(list(thirds)), errors="coerce").isna().any()
    if _NAMES_WEIGHTS.search(header) or _NAMES_DISTANCES.search(header):
        return False
    if is_numeric and (2 * len(thirds & others) < len(thirds) or len(thirds) < 2):
        return False
    edges = Counter(frozenset(edge) for row in corners for edge in itertools.combinations(row, 2))
    is_proper = all(len(set(row)) == 3 for row in corners) and max(edges.values()) <= 2
    if not is_numeric or (is_proper and 4 * list(edges.values()).count(2) >= len(rows)):
        return True
    if 3 * len(thirds) < len(others) or (not is_proper and 2 * len(thirds) < len(others)):
        return False
    raise InputError(
        f"The third column of {name} could be a weight, or the third corner of a triangle. If it "
        "is a weight, call it 'weight' in a header. Otherwise list the triangles' edges as pairs."
    )


def in_link_order(headers: Sequence[Any]) -> list[int]:
    """Order a table's columns as site, neighbour and weight, if all of their headers say so."""
    roles = [
        next((role for role, words in enumerate(_ROLES) if words.fullmatch(str(header))), -1)
        for header in headers
    ]
    is_clear = sorted(roles) == list(range(len(roles)))
    return np.argsort(roles).tolist() if is_clear else list(range(len(roles)))


def from_rows(rows: Sequence[Sequence[Any]], name: str, last_header: str = "") -> Links:
    """Take triangles, or two sites and perhaps a weight in each row.

    Pairs go both ways if each is listed once. If some are listed both ways, the others go one way.
    """
    if not all(len(row) in (2, 3) for row in rows):
        raise InputError(f"Each row of {name} must hold two neighbours, and perhaps a weight.")
    notes, has_third = [], bool(rows) and all(len(row) == 3 for row in rows)
    if has_third and _are_triangles(rows, name, last_header):
        notes.append(f"Took the rows of {name} as the triangles of a mesh.")
        rows = [edge for row in rows for edge in itertools.permutations(row, 2)]
    words = (row[2] for row in rows if len(row) > 2 and isinstance(row[2], str))
    if word := next((x for x in words if np.isnan(pd.to_numeric(x, errors="coerce"))), None):
        raise InputError(
            f"The third column of {name} has {word!r}, which is neither a weight nor a site. Make "
            "it a number, or leave the column out."
        )
    given = {(id_text(a), id_text(b)): (weight or [1.0])[0] for a, b, *weight in rows}
    one_way = [(a, b) for a, b in given if (b, a) not in given]
    if len(one_way) == sum(a != b for a, b in given):
        given = {(b, a): weight for (a, b), weight in given.items()} | given
    elif one_way:
        notes.append(
            f"{name} lists some pairs both ways, so the {len(one_way):,} that it lists once go one "
            "way, from the first site to the second, as nearest neighbours do."
        )
    is_distance = has_third and _NAMES_DISTANCES.search(last_header)
    if is_distance:  # one of 0 would pass for no link
        given = {pair: float(x) or np.finfo(float).tiny for pair, x in given.items()}
    links = of_entries([], given, name)._replace(order="none", notes=tuple(notes))
    return links._replace(values="distances") if is_distance else links


class Aligned(NamedTuple):
    """The weights among the data's rows, and how the two were matched."""

    weights: sparse.csr_array
    how: str  # "by name", "by position" or "by record number"
    doubt: str = ""  # a warning


def aligned(
    links: Links, labels: Array | None, n: int, name: str, *, is_indexed: bool = False
) -> Aligned:
    """Line links up with the data's `n` rows. One that isn't listed has no neighbours.

    Data that `is_indexed` has its rows' numbers as an index, if it has no `labels`.
    """
    (places, how), weights = _places(links, labels, n, name, is_indexed), links.weights.tocoo()
    others = weights.row != weights.col  # nobody is their own neighbour
    rows, columns = places[weights.row[others]], places[weights.col[others]]
    matrix = sparse.csr_array((weights.data[others], (rows, columns)), (n, n))
    numbers = np.arange(n)
    counts = labels is None or links.sites == list(map(str, numbers))
    if not (links.order == "rows" and counts and places.size == n and (places != numbers).any()):
        return Aligned(matrix, how)
    doubt = (
        f"The values and {name} number their sites alike, but in another order, and one of them "
        "just counts from 0. They were matched by those numbers. If they should match by position, "
        "as in esda, pass values.to_numpy(). If the numbers are right, put both in one order."
    )
    return Aligned(matrix, how, doubt)


def record_numbers(links: Links, n: int) -> Ints | None:
    """Give the sites' rows, if their names clearly count a table of n rows from 0 or from 1."""
    numbers = np.array(keys.whole_numbers(links.sites or []) or [], np.int64)
    if np.unique(numbers).size != links.weights.shape[0] or not numbers.size:
        return None
    first, last = int(numbers.min()), int(numbers.max())
    return numbers - first if first <= 1 and last - first == n - 1 else None


def _places(
    links: Links, labels: Array | None, n: int, name: str, is_indexed: bool
) -> tuple[Ints, str]:
    sites, size = links.sites, links.weights.shape[0]
    if sites is None or (labels is None and links.order == "rows" and not is_indexed):
        if size != n:
            raise InputError(f"{name} is for {size:,} sites or points, but the data has {n:,}.")
        return np.arange(n), "by position"
    names = pd.Index(list(map(id_text, range(n) if labels is None else labels)))
    if names.has_duplicates:
        twice = listed(names[names.duplicated()].unique(), 5)
        raise InputError(f"The data names these twice: {twice}. Give each its own name.")
    places = names.get_indexer(sites)
    if (places < 0).any():  # as when codes have lost their leading zeros
        loose, theirs = (pd.Index(list(map(loose_name, x))) for x in (names, sites))
        if loose.is_unique and theirs.is_unique and theirs.isin(loose).all():
            places = loose.get_indexer(theirs)
    if (places >= 0).all():
        return places, "by name"
    records, is_unrelated = record_numbers(links, n), labels is None or (places < 0).all()
    if is_unrelated and records is not None and not (links.key and labels is not None):
        return records, "by record number"
    if labels is None and links.order != "none" and size == n and not links.key:
        return np.arange(n), "by position"
    unknown = listed([site for site, place in zip(sites, places, strict=True) if place < 0], 5)
    hint = f" It goes by the column {links.key}." * bool(links.key)
    raise InputError(
        f"{name} has {unknown}, which the data lacks: that has {listed(names, 3)}.{hint} Use the "
        "same names in both. To leave one out, give it NaN."
    )
