"""The clusters of 32 maps side by side, on the bounded scale of `map_statistics`."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._kernels.jit import helper, kernel
from mmcdist._kernels.simd import below, load, splat

LARGEST_U = 1 - 1e-9  # on the bounded scale: t² or F is then 1e9 times the number of samples


class Graph(NamedTuple):
    """The points of a map, with what makes a cluster of them."""

    neighbors: Array  # one point's after another
    starts: Ints  # (points + 1,)
    cutoff: float  # of |u|
    sign: int  # of the alternative; 0 for two-sided
    n: int
    is_squared: bool  # whether the statistic is F, or else t
    by_extent: bool  # whether a cluster's points are counted, or else their statistics added up


@helper
def size_of(graph: Graph, u: float) -> float:
    """Undo the bounded scale. An infinite statistic counts as a fixed, huge one."""
    u = min(abs(u), LARGEST_U)
    square = graph.n * u / (1 - u)
    return square if graph.is_squared else np.sqrt(square)


@kernel
def find_clusters(
    graph: Graph,
    u: Floats,
    unvisited: Ints,
    stack: Ints,
    largest: Floats,
    owners: Ints,
    masses: Floats,
) -> None:
    """Find each lane's largest cluster mass, in the maps `u` of the shape (points, lanes).

    If `owners` has room, note there each point's cluster in lane 0, by its first point, and in
    `masses` each cluster's mass, at that point.
    """
    for side in (1.0, -1.0):
        if side == -graph.sign:
            continue
        for point in range(len(u)):
            unvisited[point] = below(splat(graph.cutoff), splat(side) * load(u, point))
        for first in range(len(u)):
            while unvisited[first]:
                lane = trailing_zeros(unvisited[first])
                bit, mass, waiting, stack[0] = 1 << lane, 0.0, 1, first
                unvisited[first] ^= bit
                while waiting:
                    waiting -= 1
                    point = stack[waiting]
                    mass += 1.0 if graph.by_extent else size_of(graph, u[point, lane])
                    if owners.size and not lane:
                        owners[point], masses[first] = first, side * mass
                    for other in graph.neighbors[graph.starts[point] : graph.starts[point + 1]]:
                        if unvisited[other] & bit:
                            unvisited[other] ^= bit
                            stack[waiting], waiting = other, waiting + 1
                largest[lane] = max(largest[lane], mass)
