"""Ideal p-values by brute force in exact fractions. It shares no code with mmcdist."""

import itertools
import math
from fractions import Fraction


def fractions(values):
    return [None if x is None or x != x else Fraction(str(x)) for x in values]


def orders(x):
    """Yield each distinct order of x once."""
    if not x:
        yield ()
    for first in set(x):
        rest = list(x)
        rest.remove(first)
        yield from ((first, *order) for order in orders(rest))


def mean(x):
    return sum(x, Fraction(0)) / len(x)


def midranks(x):
    return [sum(b < a for b in x) + Fraction(sum(b == a for b in x) + 1, 2) for a in x]


def signed_square(top, bottom):
    """Order like top / sqrt(bottom), with None for 0 / 0."""
    if bottom == 0:
        return None if top == 0 else math.inf if top > 0 else -math.inf
    return top * abs(top) / bottom


def share_as_extreme(observed, null, alternative):
    turn = {"greater": lambda t: t, "less": lambda t: -t, "two-sided": abs}[alternative]
    if observed is None:
        return Fraction(1)
    return Fraction(sum(t is None or turn(t) >= turn(observed) for t in null), len(null))


def without_gaps(values, *columns):
    values = fractions(values)
    kept = [i for i, x in enumerate(values) if x is not None]
    return [[(column or [0] * len(values))[i] for i in kept] for column in (values, *columns)]


def shuffles(x, strata):
    """Yield x in each order that keeps the strata. Distinct orders are equally likely."""
    blocks = [[i for i, s in enumerate(strata) if s == level] for level in set(strata)]
    for parts in itertools.product(*(orders([x[i] for i in b]) for b in blocks)):
        order = list(x)
        for place, value in zip(itertools.chain(*blocks), itertools.chain(*parts), strict=True):
            order[place] = value
        yield order


def split(x, groups):
    return [[a for a, g in zip(x, groups, strict=True) if g is side] for side in (True, False)]


def variance_of_mean(x):
    return sum((a - mean(x)) ** 2 for a in x) / (len(x) * (len(x) - 1))


def two_sample(values, groups, statistic, alternative, strata=None):
    x, groups, strata = without_gaps(values, groups, strata)
    x = midranks(x) if statistic == "rank" else x
    if statistic == "welch":
        x = residual(x, [[Fraction(s == level) for s in strata] for level in set(strata)])
    splits = [split(x, labels) for labels in [groups, *shuffles(groups, strata)]]
    centre = mean([mean(a) - mean(b) for a, b in splits[1:]])
    observed, *null = [
        signed_square(
            mean(a) - mean(b) - centre,
            variance_of_mean(a) + variance_of_mean(b) if statistic == "welch" else 1,
        )
        for a, b in splits
    ]
    return share_as_extreme(observed, null, alternative)


def welch_after_flip(x, groups, strata):
    """Give the signed t² of values, centred in their strata; None for 0 / 0."""
    a, b = split(
        residual(x, [[Fraction(s == level) for s in strata] for level in set(strata)]), groups
    )
    return signed_square(mean(a) - mean(b), variance_of_mean(a) + variance_of_mean(b))


def flip_whole(strata):
    """Tell whether strata are so small that each has one sign."""
    sizes = [n for n in map(list(strata or []).count, set(strata or [])) if n > 1]
    return len(sizes) > 1 and mean(sizes) < (4 if len(sizes) >= 8 else 2.5)


def flipped_welch(values, groups, alternative, strata=None):
    is_whole = flip_whole(strata)
    x, groups, strata = without_gaps(values, groups, strata)
    x = residual(x, [[Fraction(s == level) for s in strata] for level in set(strata)])
    moves = design_moves(len(x), flips=True, blocks=is_whole and list(strata))
    flips = ([s * a for s, a in zip(signs, x, strict=True)] for _, signs in moves)
    observed, *null = (welch_after_flip(list(one), groups, strata) for one in [x, *flips])
    return share_as_extreme(observed, null, alternative)


def sign_flips(values, statistic, alternative, second=None):
    pairs = zip(fractions(values), fractions(second or [0] * len(values)), strict=True)
    x = [a - b for a, b in pairs if a is not None and b is not None and a != b]
    if statistic == "rank":
        x = [r if a > 0 else -r for a, r in zip(x, midranks([abs(a) for a in x]), strict=True)]
    null = [sum(signed) for signed in itertools.product(*((a, -a) for a in x))]
    return share_as_extreme(sum(x), null, alternative)


def dot(a, b):
    return sum(u * v for u, v in zip(a, b, strict=True))


def residual(y, basis):
    for b in basis:
        slope = dot(y, b) / dot(b, b)
        y = [u - slope * v for u, v in zip(y, b, strict=True)]
    return y


def orthogonal(columns, before=()):
    basis = []
    for column in columns:
        if any(left := residual([Fraction(x) for x in column], [*before, *basis])):
            basis.append(left)
    return basis


def linear_model(values, tested, alternative, *, covariates=(), strata=None, ranks=False):
    """Freedman-Lane: shuffle the reduced model's residuals, and refit."""
    y, strata, *columns = without_gaps(values, strata, *map(fractions, [*tested, *covariates]))
    y, *columns = map(midranks, [y, *columns]) if ranks else [y, *columns]
    tested = columns[: len(tested)]
    levels = [[s == level for s in strata] for level in set(strata)]
    nuisance = orthogonal(levels + columns[len(tested) :])
    interest = orthogonal(tested, nuisance)

    def statistic(e):
        e = residual(e, nuisance)
        explained = sum(dot(e, b) * abs(dot(e, b)) / dot(b, b) for b in interest[:1])
        if len(interest) > 1:
            explained = sum(dot(e, b) ** 2 / dot(b, b) for b in interest)
        return explained / dot(e, e) if any(e) else None

    e = residual(y, nuisance)
    return share_as_extreme(statistic(e), list(map(statistic, shuffles(e, strata))), alternative)


def bootstrap(values, alternative, groups=None):
    x, labels = without_gaps(values, groups)
    samples = split(x, labels) if groups else [x]

    def t(samples):
        top = mean(samples[0]) - sum(map(mean, samples[1:]))
        return signed_square(top, sum(map(variance_of_mean, samples)))

    draws = [itertools.product([a - mean(s) for a in s], repeat=len(s)) for s in samples]
    return share_as_extreme(t(samples), list(map(t, itertools.product(*draws))), alternative)


def of_statistic(statistic, observed, resamples, alternative):
    return share_as_extreme(statistic(*observed), [statistic(*r) for r in resamples], alternative)


def design_moves(n, *, flips, strata=None, blocks=None):
    """Yield each resample as (order, signs). Blocks of one stratum and size trade places."""
    blocks = blocks or (list(strata) if flips and flip_whole(strata) else list(range(n)))
    strata = strata or [0] * n
    members = [[j for j in range(n) if blocks[j] == block] for block in sorted(set(blocks))]
    if flips:
        for signs in itertools.product((1, -1), repeat=len(members)):
            yield range(n), [signs[sorted(set(blocks)).index(block)] for block in blocks]
        return
    pools = [(strata[own[0]], len(own)) for own in members]
    for moved in shuffles(list(range(len(members))), pools):
        order = dict(
            zip(
                itertools.chain(*members),
                itertools.chain(*(members[b] for b in moved)),
                strict=True,
            )
        )
        yield [order[j] for j in range(n)], [1] * n


def contrast_maps(rows, splits, moves, *, undefined=0):
    """Give the signed t², or F, of each (tested, nuisance) and row, observed and in each resample.

    The design moves, and missing values stay in place. No intercept is added.
    """

    def statistic(e, tested, nuisance):
        kept = [j for j, x in enumerate(e) if x is not None]
        e, *columns = ([Fraction(x[j]) for j in kept] for x in [e, *nuisance, *tested])
        fixed = orthogonal(columns[: len(nuisance)])
        interest = orthogonal(columns[len(nuisance) :], fixed)
        top = sum(dot(e, b) ** 2 / dot(b, b) for b in interest)
        top *= -1 if len(tested) == 1 and interest and dot(e, interest[0]) < 0 else 1
        left, degrees = residual(e, fixed + interest), len(e) - len(fixed) - len(interest)
        if not (top or any(left)):
            return undefined
        if not (top and degrees):
            return 0
        return top * degrees / (dot(left, left) * len(interest)) if any(left) else top * math.inf

    def left_by(nuisance, row):
        kept = [j for j, x in enumerate(row) if x is not None]
        y, *columns = ([x[j] for j in kept] for x in [row, *nuisance])
        left = dict(zip(kept, residual(y, orthogonal(columns)), strict=True))
        return [left.get(j) for j in range(len(row))]

    n, residuals = len(rows[0]), [[left_by(z, row) for row in rows] for _, z in splits]
    for order, signs in [(range(n), [1] * n), *moves]:
        yield [
            statistic(
                e,
                *(
                    [[s * c[j] for j, s in zip(order, signs, strict=True)] for c in part]
                    for part in split
                ),
            )
            for split, own in zip(splits, residuals, strict=True)
            for e in own
        ]


def contrast(values, tested, nuisance, alternative, *, in_place=False, **how):
    """Test one row. Unless they stay `in_place`, its missing values are left out first."""
    is_whole = how.get("flips") and not how.get("blocks") and flip_whole(how.get("strata"))
    if not in_place:
        values, strata, *columns = without_gaps(values, how.get("strata"), *tested, *nuisance)
        tested, nuisance, how = (
            columns[: len(tested)],
            columns[len(tested) :],
            how | {"strata": strata, "blocks": list(strata if is_whole else range(len(values)))},
        )
    moves = design_moves(len(values), **how)
    observed, *null = contrast_maps(
        [values], [(tested, nuisance)], moves, undefined=0 if in_place else None
    )
    return share_as_extreme(
        observed[0], [t for [t] in null], alternative if len(tested) == 1 else "greater"
    )


def best_variant(values, genotypes, covariates, min_maf=0):
    """Give the largest r² and its p-value, or None. Raw values are shuffled, and then adjusted."""
    y, *columns = without_gaps(values, *covariates, *genotypes)
    nuisance, variants = orthogonal([[1] * len(y), *columns[: len(covariates)]]), []
    for calls in columns[len(covariates) :]:
        known = [x for x in calls if x is not None] or [0]
        left = residual([mean(known) if x is None else x for x in calls], nuisance)
        variants += [left] * (any(left) and min(mean(known), 2 - mean(known)) / 2 >= min_maf)

    def statistic(order):
        e = residual(list(order), nuisance)
        return max(dot(e, g) ** 2 / dot(g, g) for g in variants) / dot(e, e) if any(e) else None

    if not variants or statistic(y) is None or len(y) < len(nuisance) + 2:
        return None
    return statistic(y), share_as_extreme(statistic(y), list(map(statistic, orders(y))), "greater")
