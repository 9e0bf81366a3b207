"""Rows whose entries lie in ascending order: merging their groups, and ranking them.

An entry is a value other than 0. Missing values come last.
"""

from typing import NamedTuple

from numba import uint64

from mmcdist._arrays import Array, Chunk, Floats, Ints
from mmcdist._kernels.jit import helper, kernel


class Runs(NamedTuple):
    """Some rows' entries, sorted by their sample's group and then by value."""

    values: Array
    columns: Array
    starts: Ints  # (rows + 1,)


@helper
def _first_of(runs: Runs, row: int, groups: Array, group: int) -> int:
    low, high = runs.starts[row], runs.starts[row + 1]
    while low < high:
        middle = (low + high) // 2
        is_before = groups[runs.columns[middle]] < group
        low, high = (middle + 1, high) if is_before else (low, middle)
    return low


@kernel
def find_runs(runs: Runs, rows: Ints, groups: Array, wanted: Ints, edges: Ints) -> None:
    """Write where each wanted group begins and ends to `edges`, of shape (rows, wanted, 2)."""
    for i in range(rows.size):
        for w in range(wanted.size):
            for end in range(2):
                edges[i, w, end] = _first_of(runs, rows[i], groups, wanted[w] + end)


@kernel
def merge_runs(runs: Runs, edges: Ints, places: Array, firsts: Ints, out: Chunk) -> None:
    """Merge each row's runs into `out`, from `firsts` on. `places` gives the columns anew."""
    for i in range(len(edges)):
        _merge_row(runs, edges[i], places, out.values[firsts[i] :], out.columns[firsts[i] :])


@helper
def _merge_row(runs: Runs, edges: Ints, places: Array, values: Floats, columns: Array) -> None:
    end, one = 0, uint64(1)
    for w in range(len(edges)):
        start, stop = edges[w, 0], edges[w, 1]
        theirs, their_columns = runs.values[start:stop], runs.columns[start:stop]
        unmoved, left = uint64(end), uint64(theirs.size)
        while left and unmoved:  # from the back, so that it needs no other room
            x, y, place = theirs[left - one], values[unmoved - one], unmoved + left - one
            if x != x or y <= x:
                left -= one
                values[place], columns[place] = x, places[their_columns[left]]
            else:
                unmoved -= one
                values[place], columns[place] = y, columns[unmoved]
        for entry in range(left):
            values[entry] = theirs[entry]
        for entry in range(left):
            columns[entry] = places[their_columns[entry]]
        end += theirs.size


@kernel
def rank(chunk: Chunk) -> None:
    """Replace the entries by their midranks, less the midrank of 0."""
    for i in range(chunk.starts.size - 1):
        row = chunk.values[chunk.starts[i] : chunk.starts[i + 1]]
        zeros, size, negative = chunk.n - row.size, row.size, 0
        while size and row[size - 1] != row[size - 1]:
            size -= 1
        while negative < size and row[negative] < 0:
            negative += 1
        _rank_run(row[:negative], -negative - zeros / 2)
        _rank_run(row[negative:size], zeros / 2)


@helper
def _rank_run(row: Floats, offset: float) -> None:
    """Put offset + (first + end) / 2 in each run of ties.

    Ties come at random, so two passes without branches are quicker. The first marks each value
    with the start of its run.
    """
    before, first = 0.0, 0
    for j in range(row.size):
        first, before = first if row[j] == before else j, row[j]
        row[j] = first
    end = after = float(row.size)
    for j in range(row.size - 1, -1, -1):
        start = row[uint64(j)]
        end, after = end if start == after else after, start
        row[uint64(j)] = offset + (start + end) / 2


@kernel
def sort_columns(chunk: Chunk, zeros: Floats) -> None:
    """Put each row's entries in the order of their columns. `zeros` is scratch, of n."""
    values, columns = chunk.values, chunk.columns
    for i in range(chunk.starts.size - 1):
        place, end, column = uint64(chunk.starts[i]), uint64(chunk.starts[i + 1]), uint64(0)
        for entry in range(place, end):
            zeros[columns[entry]] = values[entry]
        while place < end:
            x, zeros[column] = zeros[column], 0.0
            values[place], columns[place] = x, column
            place, column = place + uint64(x != 0), column + uint64(1)
