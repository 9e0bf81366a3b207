"""Gene sets, local Moran, max-T and clusters by brute force. It shares no code with mmcdist."""

import itertools
import math
from fractions import Fraction

import numpy as np
import oracle
from scipy.sparse import csgraph

TURN = {"greater": lambda t: t, "less": lambda t: -t, "two-sided": abs}


def enrichment_score(scores, members, tolerance=0):
    weights = [abs(scores[i]) for i in members]
    weights = dict(zip(members, weights if any(weights) else [1] * len(members), strict=True))
    fall, total = Fraction(-1, len(scores) - len(members)), Fraction(sum(weights.values()))
    walk = list(
        itertools.accumulate(
            weights[i] / total if i in weights else fall for i in range(len(scores))
        )
    )
    top, bottom = max(walk), min(walk)
    return top if top + bottom > tolerance else bottom if top + bottom < -tolerance else 0


def gene_set(scores, members, statistic):
    """`scores` fall, and `members` are places among them."""
    every = list(itertools.combinations(range(len(scores)), len(members)))
    if statistic == "mean":
        observed, *null = (
            oracle.mean([scores[i] for i in s]) - oracle.mean(scores) for s in [members, *every]
        )
        return oracle.share_as_extreme(observed, null, "two-sided")
    observed, *null = (enrichment_score(scores, s) for s in [members, *every])
    if observed < 0:
        return oracle.share_as_extreme(observed, [x for x in null if x <= 0], "less")
    return oracle.share_as_extreme(observed, [x for x in null if x >= 0], "greater")


def score_in_map(squares, genes):
    """Score a set among genes with these signed squares of t. Infinite ones outweigh the rest."""
    order = sorted(range(len(squares)), key=lambda gene: -squares[gene])
    weights = [Fraction(math.sqrt(min(abs(squares[gene]), 1e40))) for gene in order]
    members = [place for place, gene in enumerate(order) if gene in genes]
    return float(enrichment_score(weights, members, tolerance=1e-12))


def set_by_samples(maps, genes):
    """Give a set's score and p-value. The first map is the observed one."""
    observed, *null = (score_in_map(squares, genes) for squares in maps)
    alike = [abs(x) for x in null if x * (observed or 1) >= 0]
    return observed, Fraction(sum(x >= abs(observed) - 1e-12 for x in alike), len(alike))


def local_moran(values, site, weights, alternative):
    """`weights` maps the site's neighbours to theirs."""
    weights = {j: w for j, w in weights.items() if values[j] is not None and j != site}
    others = [x for j, x in enumerate(values) if x is not None and j != site]
    draws = [[values[j] for j in weights], *itertools.permutations(others, len(weights))]
    lags = [oracle.dot(draw, weights.values()) / sum(weights.values()) for draw in draws]
    if alternative == "two-sided":
        observed, *null = (lag - oracle.mean(others) for lag in lags)
    else:
        centre = oracle.mean([*others, values[site]])
        observed, *null = ((values[site] - centre) * (lag - centre) for lag in lags)
    return oracle.share_as_extreme(observed, null, alternative)


def _ratio(top, bottom):
    return 0 if top == 0 else top / bottom if bottom else math.copysign(math.inf, top)


def _present(row, columns):
    return [
        [x for x, y in zip(column, row, strict=True) if y is not None] for column in [row, *columns]
    ]


def _ranked(row):
    ranks = iter(oracle.midranks([x for x in row if x is not None]))
    return [None if x is None else next(ranks) for x in row]


def _levels(strata):
    return [[Fraction(s == level) for s in strata] for level in sorted(set(strata))]


def _residuals(row, nuisance):
    y, *columns = _present(row, nuisance)
    left = iter(oracle.residual(y, oracle.orthogonal(columns)))
    return [None if x is None else next(left) for x in row]


def linear_maps(rows, contrasts, covariates, strata, ranks):
    """Give the signed t², or F, of each contrast's rows: observed, and then in every resample."""
    if ranks:
        rows, covariates = list(map(_ranked, rows)), list(map(_ranked, covariates))
        contrasts = [list(map(_ranked, tested)) for tested in contrasts]
    levels, q = _levels(strata), len(covariates)
    rows = [_residuals(row, levels + covariates) for row in rows]
    design = list(zip(*covariates, *itertools.chain(*contrasts), strict=True))

    def statistic(row, nuisance, tested):
        e, *columns = _present(row, nuisance + tested)
        fixed = oracle.orthogonal(columns[: len(nuisance)])
        interest = oracle.orthogonal(columns[len(nuisance) :], fixed)
        explained = sum(oracle.dot(e, b) ** 2 / oracle.dot(b, b) for b in interest)
        sign = -1 if len(tested) == 1 and interest and oracle.dot(e, interest[0]) < 0 else 1
        left, degrees = oracle.residual(e, fixed + interest), len(e) - len(fixed) - len(interest)
        return _ratio(sign * explained * degrees, oracle.dot(left, left) * len(interest))

    for moved in [design, *oracle.shuffles(design, strata)]:
        columns, width = list(map(list, zip(*moved, strict=True))), len(contrasts[0])
        parts = [columns[first : first + width] for first in range(q, len(columns), width)]
        yield [statistic(row, levels + columns[:q], tested) for tested in parts for row in rows]


def _t(samples):
    samples = [[x for x in one if x is not None] for one in samples]
    if min(map(len, samples)) < 2:
        return 0
    top = oracle.mean(samples[0]) - sum(map(oracle.mean, samples[1:]))
    return _ratio(top * abs(top), sum(map(oracle.variance_of_mean, samples)))


def welch_maps(rows, groups, strata):
    rows = [_residuals(row, _levels(strata)) for row in rows]
    for labels in [groups, *oracle.shuffles(groups, strata)]:
        yield [_t(oracle.split(row, labels)) for row in rows]


def flipped_welch_maps(rows, groups, strata):
    rows, n = [_residuals(row, _levels(strata)) for row in rows], len(groups)
    for _, signs in [((), (1,) * n), *oracle.design_moves(n, flips=True, strata=strata)]:
        flipped = ([x and s * x for x, s in zip(row, signs, strict=True)] for row in rows)
        yield [_t(oracle.split(_residuals(row, _levels(strata)), groups)) for row in flipped]


def flipped_maps(rows, ranks):
    if ranks:
        sizes = [_ranked([abs(x) if x else None for x in row]) for row in rows]
        rows = [
            [x and (r if x > 0 else -r) for x, r in zip(*both, strict=True)]
            for both in zip(rows, sizes, strict=True)
        ]
    n = len(rows[0])
    for signs in [(1,) * n, *itertools.product((1, -1), repeat=n)]:
        yield [_t([[x and s * x for x, s in zip(row, signs, strict=True)]]) for row in rows]


def bootstrap_maps(rows, groups):
    members = [
        [j for j, g in enumerate(groups) if g is side] for side in (True, False) if side in groups
    ]
    yield [_t([[row[j] for j in own] for own in members]) for row in rows]
    rows = [_residuals(row, _levels(groups)) for row in rows]
    for draws in itertools.product(*(itertools.product(own, repeat=len(own)) for own in members)):
        yield [_t([[row[j] for j in own] for own in draws]) for row in rows]


def max_t(maps, tested, alternative, *, step_down):
    """Give Westfall and Young's adjusted p-values. Rows that aren't tested are in every maximum."""
    observed, *null = ([TURN[alternative](x) for x in one] for one in maps)
    order = sorted(tested, key=lambda j: -observed[j])
    skipped = [j for j in range(len(observed)) if j not in order]
    adjusted, so_far = {}, 0
    for rank, j in enumerate(order):
        rivals = (order[rank:] if step_down else order) + skipped
        hits = sum(max(one[k] for k in rivals) >= observed[j] for one in null)
        adjusted[j] = so_far = max(so_far, Fraction(hits, len(null)))
    return [adjusted[j] for j in tested]


def clusters(maps, adjacency, threshold, alternative, *, is_f, by_extent=False):
    """Give each observed cluster's points, mass and p-value, in the order of their first points."""

    def found(one):
        for side in {"greater": [1], "less": [-1], "two-sided": [1, -1]}[alternative]:
            squares = [abs(x) * (side > 0) if is_f else side * x for x in one]
            points = np.flatnonzero([x > threshold ** (1 if is_f else 2) for x in squares])
            labels = csgraph.connected_components(adjacency[points][:, points], directed=False)[1]
            for own in (points[labels == label].tolist() for label in set(labels)):
                power = 0 if by_extent else 1 if is_f else 0.5
                yield own, side * math.fsum(float(squares[j]) ** power for j in own)

    observed, *null = (sorted(found(one)) for one in maps)
    largest = np.array([max((abs(mass) for _, mass in one), default=0) for one in null])
    return [(own, mass, np.mean(largest >= abs(mass) * (1 - 1e-12))) for own, mass in observed]


def enhanced(squares, adjacency, powers, *, is_f):
    """Give a map's TFCE scores, by finding the clusters anew between every two heights."""
    scores = np.zeros(len(squares))
    for side in (1,) if is_f else (1, -1):
        heights = np.array([float(abs(x) if is_f else max(side * x, 0)) for x in squares]) ** (
            1 if is_f else 0.5
        )
        heights, (extent, height) = np.minimum(heights, 1e12), powers
        for low, high in itertools.pairwise(np.unique([0, *heights])):
            points = np.flatnonzero(heights >= high)
            labels = csgraph.connected_components(adjacency[points][:, points], directed=False)[1]
            slab = (high ** (height + 1) - low ** (height + 1)) / (height + 1)
            scores[points] += side * np.bincount(labels)[labels] ** extent * slab
    return scores
