"""Random streams (xoshiro256++, by Blackman and Vigna), and exactly uniform resamples."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import int64, types, uint64
from numba.extending import intrinsic

from mmcdist._arrays import Array, Ints
from mmcdist._kernels.jit import helper, kernel

Generator = tuple[Any, Any, Any, Any]


class Blocks(NamedTuple):
    """Some blocks of resamples. Each has its own random stream, from `key` and its number."""

    key: Array
    numbers: Ints
    sizes: Ints
    batch: int = 0  # the resamples in all of the batch that they are from

    def each(self) -> Iterator[tuple[int, int]]:
        """Give each block's number and size."""
        return zip(self.numbers.tolist(), self.sizes.tolist(), strict=True)

    def rng(self, block: int, row: int) -> np.random.Generator:
        """Give a NumPy generator for one row's block."""
        entropy = np.append(self.key.view(np.uint32), np.array([block, row], np.uint32))
        return np.random.Generator(np.random.PCG64(entropy))


class DrawPlan(NamedTuple):
    """A resample as steps, each of which picks one of `spans[s]` places from `bases[s]` on.

    Without `replace`, the picks are a Fisher–Yates shuffle. One random word serves a run of steps.
    """

    bases: Array
    spans: Array
    word_ends: Array  # the step after each word's last
    products: Array  # of each word's spans
    remainders: Array  # 2**64 modulo the product
    places: int
    replace: bool


def make_plan(bases: Array, spans: Array, *, replace: bool) -> DrawPlan:
    """Pack steps into random words."""
    ends, products = [0], [1]
    for span in map(int, spans):
        if products[-1] * span > 2**60:  # so that a word is drawn again at most once in 16
            ends.append(ends[-1])
            products.append(1)
        ends[-1] += 1
        products[-1] *= span
    columns = (bases, spans, ends, products, [2**64 % product for product in products])
    bases, spans, word_ends, words, remainders = (np.array(c, np.uint64) for c in columns)
    places = int(np.max(bases + spans, initial=0))
    return DrawPlan(bases, spans, word_ends, words, remainders, places, replace)


@intrinsic
def _high_product(_: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


@helper
def _mix(z: Any) -> Any:
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31))


@helper
def seeded(key: Array, block: int, row: int) -> Generator:
    """Start the stream of one block. `row` is -1 where all rows share it."""
    a = _mix(_mix(key[0] ^ uint64(block)) + uint64(row))
    b = _mix(_mix(key[1] ^ uint64(row)) + a)
    return a, b, _mix(key[2] + a), _mix(key[3] + b)


@helper
def next_word(generator: Generator) -> tuple[Generator, Any]:
    """Give the advanced generator and 64 random bits."""
    a, b, c, d = generator
    total, e, f = a + d, c ^ a, d ^ b
    word = ((total << uint64(23)) | (total >> uint64(41))) + a
    return (a ^ f, b ^ e, e ^ (b << uint64(17)), (f << uint64(45)) | (f >> uint64(19))), word


@helper
def next_uniform(generator: Generator) -> tuple[Generator, float]:
    """Give the advanced generator and a uniform number in [0, 1)."""
    generator, word = next_word(generator)
    return generator, int64(word >> uint64(11)) * 2.0**-53


@helper
def next_below(generator: Generator, span: int) -> tuple[Generator, int]:
    """Give the advanced generator and a uniform whole number below `span`."""
    bound = uint64(span)
    generator, word = next_word(generator)
    while word * bound < bound and word * bound < (uint64(0) - bound) % bound:
        generator, word = next_word(generator)
    return generator, int64(_high_product(word, bound))


@helper
def fill(plan: DrawPlan, generator: Generator, deck: Array, out: Array, count: int) -> None:
    """Write `count` resamples to the rows of `out`. `deck` is scratch, of `plan.places`."""
    bases, spans, word_ends, products, remainders, places, replace = plan
    for resample in range(count):
        picks, step = out[resample], uint64(0)
        for w in range(word_ends.size):
            # Lemire's rejection test, on the product, makes all of the word's picks uniform.
            generator, word = next_word(generator)
            while word * products[w] < remainders[w]:
                generator, word = next_word(generator)
            end = word_ends[w]
            while step < end:
                span = spans[step]
                picks[step] = bases[step] + _high_product(word, span)
                word, step = word * span, step + uint64(1)
    if replace:
        return
    # A pass of its own is twice as fast, as the processor then knows each address early.
    for place in range(places):
        deck[place] = place
    for resample in range(count):  # any order of the deck is a fair start, so it isn't reset
        picks = out[resample]
        for s in range(bases.size):
            base, pick = bases[s], picks[s]
            card = deck[pick]
            deck[pick], deck[base], picks[s] = deck[base], card, card


@kernel
def draw(plan: DrawPlan, key: Array, block: int, count: int) -> Array:
    """Give a block's resamples, one per row."""
    out = np.empty((count, plan.bases.size), np.uint32)
    fill(plan, seeded(key, block, -1), np.empty(plan.places, np.uint32), out, count)
    return out


@kernel
def next_arrangements(arrangement: Array, ends: Array, count: int) -> Array:
    """List `count` arrangements from this one on, and advance it past them.

    The segments that stop at `ends` run through their distinct orders like an odometer's wheels.
    """
    out = np.empty((count, arrangement.size), np.uint32)
    for resample in range(count):
        for place in range(arrangement.size):
            out[resample, place] = arrangement[place]
        start = 0
        for end in ends:
            pivot = end - 2
            while pivot >= start and arrangement[pivot] >= arrangement[pivot + 1]:
                pivot -= 1
            if pivot >= start:
                larger = end - 1
                while arrangement[larger] <= arrangement[pivot]:
                    larger -= 1
                arrangement[pivot], arrangement[larger] = arrangement[larger], arrangement[pivot]
            a, b = max(pivot + 1, start), end - 1
            while a < b:
                arrangement[a], arrangement[b] = arrangement[b], arrangement[a]
                a, b = a + 1, b - 1
            if pivot >= start:
                break
            start = end
    return out
