"""Quick, rounded sums for tiles of 32 rows, four resamples at a time. See `weighted_screen`.

Each class is one way to add up. Its `values` have the shape (tiles, places, lanes), with a row in
each lane. `sums` has the shape (resamples, 2, sums, lanes): the weighted sums S of the values, and
then, if `squared`, the sums Q of their squares.
"""

from typing import Any, NamedTuple, Protocol

from numba import float32, int16, int32, uint64

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._kernels.jit import allow_methods, helper, kernel
from mmcdist._kernels.lane_draws import LaneDraws, do_steps, undo_steps
from mmcdist._kernels.rng import next_below, seeded
from mmcdist._kernels.simd import (
    LANES,
    MANY_REGISTERS,
    as_single,
    below,
    load,
    load_at,
    multiply_add,
    one_if_below,
    pair_products,
    root,
    splat,
    store,
)

TOGETHER = 4  # resamples, whose sums the processor can overlap
SUBTOTAL = 64  # terms are added in runs of this length, so that long rows round little
PACKED_RUN = 256  # products of 16 bits that are added in 32, before they go on in float32
MOST_PICKS = 8  # for each sample, in the rounded sums of a bootstrap with gaps


class Tiles(Protocol):
    """What screening asks of tiles."""

    def begin(self, draws: LaneDraws, key: Array, stream: int) -> None:
        """Take note of 32 new resamples. `key` and `stream` may seed more draws for them."""

    def add_up(self, tile: int, first: int, draws: LaneDraws, sums: Array) -> None:
        """Fill `sums` for one tile, from resample `first` on."""

    def own_order(
        self, tile: int, row: Floats, draws: LaneDraws, resample: int, out: Array
    ) -> None:
        """Write the sample of `row` whose value each sample's weight has just met."""


allow_methods(Tiles)


@kernel
def lay_out(columns: Floats, rows: Floats, ends: Ints, out: Array) -> None:
    """Move (rows or 1, columns, n) to (tiles, columns, n, lanes), closing the gaps of `rows`.

    Each stratum's present samples come first in it.
    """
    for i in range(len(rows)):
        row = rows[i]
        for c in range(columns.shape[1]):
            column, table, start = columns[i % len(columns), c], out[i // LANES, c], uint64(0)
            for end in ends:
                place = start
                for j in range(start, uint64(end)):
                    if row[j] == row[j]:
                        table[place, uint64(i % LANES)] = column[j]
                        place += uint64(1)
                start = uint64(end)


@helper
def _zero() -> Any:
    return splat(float32(0))


@helper
def _increase(table: Array, row: int, more: Any) -> None:
    store(table, row, load(table, row) + more)


@helper
def _add_members(
    table: Array,
    weights: Array | None,
    members: Array,
    orders: Array,
    squared: bool,
    sums: Array,
    c: int,
) -> None:
    """Find sum c for the first two of `orders`. Without `weights`, the members' are all 1."""
    one, other = orders[0], orders[1]
    for k in range(2 + 2 * squared):
        store(sums[k % 2, k // 2], c, _zero())
    for first in range(0, members.size, SUBTOTAL):
        a = b = a_squares = b_squares = _zero()
        for place in members[first : first + SUBTOTAL]:
            wx = x = load(table, one[place])
            wy = y = load(table, other[place])
            if weights is not None:
                wx, wy = x * load(weights, place), y * load(weights, place)
            a, b = a + wx, b + wy
            if squared:
                a_squares = multiply_add(wx, x, a_squares)
                b_squares = multiply_add(wy, y, b_squares)
        _increase(sums[0, 0], c, a)
        _increase(sums[1, 0], c, b)
        if squared:
            _increase(sums[0, 1], c, a_squares)
            _increase(sums[1, 1], c, b_squares)


class GroupTiles(NamedTuple):
    """Complete rows, and weights of 0 or 1: only the groups' members are added, in float32."""

    values: Array
    members: Array  # the places of each sum, one sum after another
    member_starts: Ints  # (sums + 1,)
    squared: bool

    def begin(self, draws: LaneDraws, key: Array, stream: int) -> None:
        pass

    def add_up(self, tile: int, first: int, draws: LaneDraws, sums: Array) -> None:
        table, starts = self.values[tile], self.member_starts
        for c in range(starts.size - 1):
            members = self.members[starts[c] : starts[c + 1]]
            for r in range(0, TOGETHER, 2):
                orders = draws.orders[first + r :]
                if self.squared:
                    _add_members(table, None, members, orders, True, sums[r:], c)
                else:
                    _add_members(table, None, members, orders, False, sums[r:], c)

    def own_order(
        self, tile: int, row: Floats, draws: LaneDraws, resample: int, out: Array
    ) -> None:
        _copy(draws.orders[resample], out)


@helper
def _copy(order: Array, out: Array) -> None:
    for place in range(out.size):
        out[place] = order[place]


@helper
def _add_square(total: Any, weight: Any, integers: Any) -> Any:
    return multiply_add(weight * as_single(integers), as_single(integers), total)


class NarrowGroupTiles(NamedTuple):
    """Complete rows in k groups, each with a run of places, added up in 16-bit integers.

    The one sum that these give is √(Σ S² / size), in which the last group has minus the others' S.
    """

    values: Array
    group_starts: Ints  # (k,)
    reciprocals: Array  # (k,), of the sizes
    offsets: Array  # (resamples, places): of the samples' rows in a tile, in 8-byte words

    def begin(self, draws: LaneDraws, key: Array, stream: int) -> None:
        for resample in range(LANES):
            order, offsets = draws.orders[resample], self.offsets[resample]
            for place in range(offsets.size):
                offsets[place] = order[place] * (2 * LANES // 8)

    def add_up(self, tile: int, first: int, draws: LaneDraws, sums: Array) -> None:
        table, starts, at = self.values[tile], self.group_starts, self.offsets[first:]
        t0 = t1 = t2 = t3 = splat(int16(0))
        q0 = q1 = q2 = q3 = _zero()
        for c in range(starts.size - 1):
            s0 = s1 = s2 = s3 = splat(int16(0))
            for place in range(uint64(starts[c]), uint64(starts[c + 1])):
                s0, s1 = s0 + load_at(table, at[0, place]), s1 + load_at(table, at[1, place])
                s2, s3 = s2 + load_at(table, at[2, place]), s3 + load_at(table, at[3, place])
            t0, t1, t2, t3, w = t0 + s0, t1 + s1, t2 + s2, t3 + s3, splat(self.reciprocals[c])
            q0, q1 = _add_square(q0, w, s0), _add_square(q1, w, s1)
            q2, q3 = _add_square(q2, w, s2), _add_square(q3, w, s3)
        w = splat(self.reciprocals[starts.size - 1])
        store(sums[0, 0], 0, root(_add_square(q0, w, t0)))
        store(sums[1, 0], 0, root(_add_square(q1, w, t1)))
        store(sums[2, 0], 0, root(_add_square(q2, w, t2)))
        store(sums[3, 0], 0, root(_add_square(q3, w, t3)))

    def own_order(
        self, tile: int, row: Floats, draws: LaneDraws, resample: int, out: Array
    ) -> None:
        _copy(draws.orders[resample], out)


@helper
def _carry(sums: Array, c: int, integers: Any, start: int) -> None:
    store(sums, c, load(sums, c) + as_single(integers) if start else as_single(integers))


class PackedTiles(NamedTuple):
    """Complete rows, and any weights: 16-bit integers, multiplied and added two at a time.

    Here the weights move, as they are fewer.
    """

    values: Array  # (tiles, n / 2, lanes): an int32 holds two samples
    weights: Array  # (sums, n), int16
    moved: Array  # (resamples, sums, n or n + 1), int16
    moved_pairs: Array  # the same memory, as int32

    def begin(self, draws: LaneDraws, key: Array, stream: int) -> None:
        for resample in range(LANES):
            order = draws.orders[resample]
            for c in range(len(self.weights)):
                weights, moved = self.weights[c], self.moved[resample, c]
                for j in range(weights.size):
                    moved[j] = weights[order[j]]

    def add_up(self, tile: int, first: int, draws: LaneDraws, sums: Array) -> None:
        table = self.values[tile]
        for start in range(0, len(table), PACKED_RUN // 2):
            run = range(uint64(start), uint64(min(start + PACKED_RUN // 2, len(table))))
            for c in range(len(self.weights)):
                for r in range(0, TOGETHER, 4 if MANY_REGISTERS else 2):
                    pairs = self.moved_pairs[first + r :]
                    s0 = s1 = s2 = s3 = splat(int32(0))
                    for j in run:
                        x = load(table, j)
                        s0 = s0 + pair_products(x, splat(pairs[0, c, j]))
                        s1 = s1 + pair_products(x, splat(pairs[1, c, j]))
                        if MANY_REGISTERS:
                            s2 = s2 + pair_products(x, splat(pairs[2, c, j]))
                            s3 = s3 + pair_products(x, splat(pairs[3, c, j]))
                    _carry(sums[r, 0], c, s0, start)
                    _carry(sums[r + 1, 0], c, s1, start)
                    if MANY_REGISTERS:
                        _carry(sums[2, 0], c, s2, start)
                        _carry(sums[3, 0], c, s3, start)

    def own_order(
        self, tile: int, row: Floats, draws: LaneDraws, resample: int, out: Array
    ) -> None:
        for j in range(row.size):
            out[draws.orders[resample, j]] = j


class GappedTiles(NamedTuple):
    """Rows with gaps, which are closed, so that each row has its own length and its own weights.

    In each stratum, a tile is summed under the shuffle of its shortest row. Each further step t,
    which puts x[t] in place j and moves x[old] from there to place t, then adds

        w[j] (x[t] − x[old]) + w[t] x[old]

    in the rows that are long enough.
    """

    values: Array
    weights: Array  # (tiles, sums, places, lanes)
    present: Array  # (tiles, places, lanes), 1.0 or 0.0
    shortest: Ints  # (tiles, strata), the place after the shortest row's last
    longest: Ints  # (tiles, strata)
    members: Array  # the places before `shortest` that have a weight in some lane
    member_starts: Ints  # (tiles * sums + 1,)
    squared: bool
    reached: Ints  # (strata,), how far the orders are built
    samples: Array  # (n,), scratch
    order: Array  # (n,), scratch

    def begin(self, draws: LaneDraws, key: Array, stream: int) -> None:
        for stratum in range(draws.ends.size):
            self.reached[stratum] = draws.ends[stratum]

    def add_up(self, tile: int, first: int, draws: LaneDraws, sums: Array) -> None:
        for stratum in range(draws.ends.size * (first == 0)):
            reached, wanted = self.reached[stratum], self.shortest[tile, stratum]
            undo_steps(draws, wanted, reached)
            if reached < wanted:
                do_steps(draws, reached, wanted)
            self.reached[stratum] = wanted
        table, width = self.values[tile], self.weights.shape[1]
        for c in range(width):
            starts = self.member_starts[tile * width + c :]
            members, weights = self.members[starts[0] : starts[1]], self.weights[tile, c]
            for r in range(0, TOGETHER, 2):
                orders = draws.orders[first + r :]
                if self.squared:
                    _add_members(table, weights, members, orders, True, sums[r:], c)
                else:
                    _add_members(table, weights, members, orders, False, sums[r:], c)
        for stratum in range(draws.ends.size):
            for step in range(self.shortest[tile, stratum], self.longest[tile, stratum]):
                _add_step(self, tile, step, first, draws, sums)

    def own_order(
        self, tile: int, row: Floats, draws: LaneDraws, resample: int, out: Array
    ) -> None:
        samples, order, start = self.samples, self.order, 0
        for stratum in range(draws.ends.size):
            stop = start
            for j in range(start, draws.ends[stratum]):
                out[j] = j
                if row[j] == row[j]:
                    samples[stop], order[stop] = j, draws.orders[resample, stop]
                    stop += 1
            for step in range(self.shortest[tile, stratum], stop):
                order[draws.picks[step, resample]] = step
            for place in range(start, stop):
                out[samples[place]] = samples[order[place]]
            start = draws.ends[stratum]


@helper
def _add_step(
    tiles: GappedTiles, tile: int, step: int, first: int, draws: LaneDraws, sums: Array
) -> None:
    table = tiles.values[tile]
    new, present = load(table, step), load(tiles.present[tile], step)
    for r in range(TOGETHER):
        place, old = draws.picks[step, first + r], load(table, draws.orders[first + r, step])
        change = (new - old) * present
        for c in range(tiles.weights.shape[1]):
            there, here = load(tiles.weights[tile, c], place), load(tiles.weights[tile, c], step)
            _increase(sums[r, 0], c, multiply_add(there, change, here * old))
            if tiles.squared:
                _increase(sums[r, 1], c, there * change * (new + old) + here * old * old)


class GappedBootstrapTiles(NamedTuple):
    """Rows with gaps, drawn with replacement.

    In each group, a row takes the first picks at which it has a value, as many as it has values.
    Where a resample's picks run out, a stream of its own gives more.
    """

    values: Array
    present: Array  # (tiles, n, lanes), 1.0 or 0.0
    sizes: Array  # (tiles, groups, lanes)
    spare: Array  # (resamples, groups, 4): the streams

    def begin(self, draws: LaneDraws, key: Array, stream: int) -> None:
        for resample in range(LANES):
            for group in range(draws.ends.size):
                state = self.spare[resample, group]
                state[0], state[1], state[2], state[3] = seeded(key, stream + resample, -2 - group)

    def add_up(self, tile: int, first: int, draws: LaneDraws, sums: Array) -> None:
        table, present = self.values[tile], self.present[tile]
        for resample in range(first, first + TOGETHER):
            start = 0
            for group in range(draws.ends.size):
                end, state = draws.ends[group], self.spare[resample, group]
                generator = state[0], state[1], state[2], state[3]
                need, step, out = load(self.sizes[tile], group), start, sums[resample - first]
                store(out[0], group, _zero())
                store(out[1], group, _zero())
                while below(_zero(), need) and step < start + MOST_PICKS * (end - start):
                    total = squares = _zero()
                    for at in range(step, step + SUBTOTAL):
                        if at < end:
                            pick = uint64(draws.orders[resample, uint64(at)])
                        elif not below(_zero(), need):
                            break
                        else:
                            generator, more = next_below(generator, end - start)
                            pick = uint64(start + more)
                        x = load(table, pick) * one_if_below(_zero(), need)
                        total, squares = total + x, squares + x * x
                        need = need - load(present, pick)
                    _increase(out[0], group, total)
                    _increase(out[1], group, squares)
                    step += SUBTOTAL
                # 0 / 0 leaves in doubt the rows that need still more.
                _increase(out[0], group, _zero() / one_if_below(need, splat(float32(0.5))))
                start = end

    def own_order(
        self, tile: int, row: Floats, draws: LaneDraws, resample: int, out: Array
    ) -> None:
        start = 0
        for group in range(draws.ends.size):
            end, state, step = draws.ends[group], self.spare[resample, group], start
            generator = state[0], state[1], state[2], state[3]
            for place in range(start, end):
                out[place] = place
                while row[place] == row[place]:
                    if step < end:
                        out[place], step = draws.orders[resample, step], step + 1
                    else:
                        generator, more = next_below(generator, end - start)
                        out[place] = start + more
                    if row[out[place]] == row[out[place]]:
                        break
            start = end
