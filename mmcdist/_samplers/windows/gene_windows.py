"""Lays a gene's window out for the kernels, from chunks of variants that its neighbours share."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mmcdist._arrays import Floats, Ints, Mask
from mmcdist._data.genotypes import Genotypes
from mmcdist._data.sources import RowSource
from mmcdist._errors import InputError
from mmcdist._kernels import window_links
from mmcdist._kernels.window_links import CHUNK, SCALE, Links
from mmcdist._kernels.window_scan import Window
from mmcdist._machine import cache_bytes
from mmcdist._model.model_columns import basis_among

_MOST_COPIES = 2.01  # dosages are rounded


class _Chunk(NamedTuple):
    links: Links
    frequencies: Floats  # of the allele that the file counts. The links count the rarer one.


class _KeptChunks:
    """The latest that were used, in this process."""

    def __init__(self) -> None:
        self._chunks: OrderedDict[Any, _Chunk] = OrderedDict()
        self._bytes, self._lock = 0, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _KeptChunks, ()

    def get(self, key: Any, make: Callable[[], _Chunk]) -> _Chunk:
        with self._lock:
            if chunk := self._chunks.get(key):
                self._chunks.move_to_end(key)
                return chunk
        chunk = make()
        with self._lock:
            if key not in self._chunks:
                self._chunks[key], self._bytes = chunk, self._bytes + _size(chunk)
            while self._bytes > 3 * cache_bytes():
                self._bytes -= _size(self._chunks.popitem(last=False)[1])
        return chunk


def _size(chunk: _Chunk) -> int:
    return sum(array.nbytes for array in chunk.links)


class GeneWindow(NamedTuple):
    """A gene's window, whose `least` is yet to be set."""

    window: Window
    present: Mask  # (people,)
    first: int  # the variant at which its links begin
    frequencies: Floats


def residuals_of(window: Window) -> Floats:
    """Give y − Bᵀ B y, for the basis B. Sums, unlike BLAS, round alike on every machine."""
    parts = (window.basis * window.phenotype).sum(axis=1)
    left: Floats = window.phenotype - (parts[:, None] * window.basis).sum(axis=0)
    return left


class GeneWindows:
    """`phenotypes` are centred and of length 1, and `covariates` are (columns, people)."""

    def __init__(
        self,
        phenotypes: RowSource,
        genotypes: Genotypes,
        spans: Ints,
        covariates: Floats,
        min_maf: float,
        *,
        shuffles_residuals: bool,
    ) -> None:
        self._shuffles_residuals = shuffles_residuals
        self._phenotypes, self._genotypes, self._spans = phenotypes, genotypes, spans
        self._covariates, self._min_maf, self._kept = covariates, min_maf, _KeptChunks()
        self._usual_basis = self._basis(np.ones(phenotypes.shape[1], bool))

    def _basis(self, present: Mask) -> Floats:
        [basis] = basis_among(self._covariates, present[None], np.array([present.size]))
        return np.ascontiguousarray(basis[basis.any(axis=1)][:, present])

    def _chunk(self, number: int, present: Mask, basis: Floats) -> _Chunk:
        values = self._genotypes.read(slice(number * CHUNK, (number + 1) * CHUNK))
        values = values if present.all() else values[:, present]
        if (wrong := values[(values < 0) | (values > _MOST_COPIES)]).size:
            raise InputError(
                f"A genotype is {wrong[0]:g}, but must count an allele's copies, from 0 to 2. "
                "Write a missing one as NaN."
            )
        is_missing = np.isnan(values)
        values[is_missing] = 0
        means = values.sum(axis=1) / np.maximum(values.shape[1] - is_missing.sum(axis=1), 1)
        np.copyto(values, means[:, None], where=is_missing)
        np.subtract(2, values, out=values, where=means[:, None] > 1)
        intercept = np.full(values.shape[1], values.shape[1] ** -0.5)
        links = window_links.link(np.ascontiguousarray(values), np.vstack([intercept, basis]))
        links.facts[np.minimum(means, 2 - means) / 2 < self._min_maf - 1e-12, SCALE] = 0
        return _Chunk(links, means / 2)

    def to_shuffle(self, window: Window) -> Window:
        """Put what a resample shuffles in place of the phenotype of a gene that is tested."""
        if not (self._shuffles_residuals and window.basis.size):
            return window
        left = residuals_of(window)
        left -= left.mean()  # scaling would magnify what rounding left of the mean
        return window._replace(phenotype=left / np.sqrt(np.square(left).sum()))

    def of_gene(self, row: int) -> GeneWindow | None:
        """Give a gene's window, if it holds any variant and the gene has any values."""
        first, end = self._spans[row].tolist()
        values = self._phenotypes.read(np.array([row])).values
        if first == end or not (present := values == values).any():
            return None
        basis = self._usual_basis if present.all() else self._basis(present)
        chunks = [
            self._kept.get(
                (number, present.tobytes()), partial(self._chunk, number, present, basis)
            )
            for number in range(first // CHUNK, (end - 1) // CHUNK + 1)
        ]
        before, parts = first // CHUNK * CHUNK, [chunk.links for chunk in chunks]
        back, people, steps, facts = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("back", "people", "steps", "facts")
        )
        starts = np.concatenate([[0], *(np.diff(part.starts) for part in parts)]).cumsum()
        facts[: first - before, SCALE] = 0
        links = Links(
            back[: end - before], starts[: end - before + 1], people, steps, facts[: end - before]
        )
        frequencies = np.concatenate([chunk.frequencies for chunk in chunks])
        return GeneWindow(
            Window(links, values[present], basis, np.inf), present, before, frequencies
        )
