"""Gene sets, maps, max-T and `Joint` agree with enumeration, on combinations of features.

MMCDIST_TEST_CASES asks for a longer run.
"""

import itertools
import math
import os
from collections import Counter
from fractions import Fraction

import joint_oracle
import numpy as np
import oracle
import pandas as pd
import pytest
from combinations import Case, Model, Numbers
from scipy import sparse
from support import assert_binomial, assert_races_like, sampler, slow_but_first, tilted_hits

import mmcdist
from mmcdist._core.procedures import find_procedure
from mmcdist._designs.family_wise import for_procedure

CASES, BATCH = int(os.environ.get("MMCDIST_TEST_CASES", "1000")) // 5, 25
DRAWS, LEVEL = 4096, 1e-4 / CASES
pytestmark = pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")


def exact(counter, rows):
    return counter.exact(rows, np.arange(counter.exact_parts)) / counter.exact_totals(rows)


def check_rows(test, rows, possible):
    """`possible` lists the rows' ideal p-values, for each reading of the numbers.

    Count the rows that were checked in each way.
    """
    rows, counter = np.array(rows), sampler(test)
    hits = mmcdist.naive(test, n_resamples=DRAWS, seed=1).exceedances[rows]
    countable = counter.exact_cost(rows, np.full(rows.size, np.inf)) < np.inf
    found = hits / DRAWS
    if countable.any():
        found[countable] = exact(counter, rows[countable])
    p = min((np.array(one, float) for one in possible), key=lambda one: abs(one - found).sum())
    np.testing.assert_allclose(found[countable], p[countable], rtol=1e-14)
    assert_binomial(hits, DRAWS, p, LEVEL)
    checked = Counter(sampled=rows.size, counted=int(countable.sum()))
    if counter.tilter and counter.tilter.costs.races:
        if (some := test._design.description.statistic[rows] != 0).any():
            assert_races_like(test, rows[some], p[some], DRAWS // 4, LEVEL)
        checked.update(tilted=int(some.sum()))
    elif counter.tilter:
        bounds = counter.tilter.bounds(rows)
        assert (bounds >= p).all()
        if (some := bounds < 1).any():
            assert_binomial(
                tilted_hits(test, rows[some], DRAWS), DRAWS, p[some] / bounds[some], LEVEL
            )
        checked.update(tilted=int(some.sum()))
    return checked


def gene_sets(case):
    statistic = case.pick(["gsea", "gsea", "mean"], "statistic")
    scores = case.numbers("scores", 10)
    sets = case.facts["sets"] = {
        i: case.rng.choice(12, case.pick([1, 3, 5, 9])).tolist() for i in range(4)
    }
    test = mmcdist.GeneSets(pd.Series(scores.stored), sets, statistic=statistic, min_size=1)
    rows = np.flatnonzero(~test._design.description.skipped).tolist()

    def ideal(values):
        genes = sorted((g for g in range(10) if values[g] is not None), key=lambda g: -values[g])
        places = ([place for place, g in enumerate(genes) if g in sets[row]] for row in rows)
        return [joint_oracle.gene_set([values[g] for g in genes], own, statistic) for own in places]

    return lambda: rows and check_rows(test, rows, list(map(ideal, scores.readings)))


def local_moran(case):
    values = case.numbers("values", 7)
    weights = case.pick([["1"], ["0.1"], ["0.1", "0.2", "0.3"], ["0.3", "1e-16", "2e-16", "1e-25"]])
    links = case.facts["links"] = {
        i: {int(j): case.pick(weights) for j in case.rng.choice(7, case.pick([0, 1, 2, 4]))}
        for i in range(7)
    }
    matrix = np.zeros((7, 7), case.pick(["f4", "f8"], "weights"))
    for i, own in links.items():
        matrix[i, list(own)] = list(map(float, own.values()))
    test = mmcdist.LocalMoran(values.stored, sparse.csr_array(matrix), alternative=case.alternative)
    rows = np.flatnonzero(~test._design.description.skipped).tolist()

    def ideal(x):
        own = ({j: Fraction(w) for j, w in links[i].items()} for i in rows)
        return [
            joint_oracle.local_moran(x, *one, case.alternative)
            for one in zip(rows, own, strict=True)
        ]

    return lambda: rows and check_rows(test, rows, list(map(ideal, values.readings)))


def has_two_readings(numbers, n):
    """Whether a row of measurements could by luck be taken for decimals of seven digits."""
    stored, meant = numbers.stored, np.array(numbers.readings[0], object)
    is_short = np.array([float(f"{x:.7g}") for x in stored]).astype(stored.dtype) == stored
    differs = meant != np.array(oracle.fractions(stored), object)
    by_luck = (is_short | np.isnan(stored)).reshape(-1, n).all(1) & differs.reshape(-1, n).any(1)
    return len(numbers.readings) > 1 or (stored.dtype == np.float32 and by_luck.any())


def matrix(case, m, n):
    """Give rows in one dtype, and what they mean. Some rows repeat others, or their negatives."""
    while has_two_readings(numbers := case.numbers("values", m * n, most=1e3, gaps=0.5), n):
        pass
    stored = numbers.stored.reshape(m, n)
    meant = np.array(numbers.readings[0], object).reshape(m, n)
    if stored.dtype.kind == "f" and case.chance(0.4):  # so few values that labels may skip the row
        lost = case.rng.permutation(n)[case.pick([2, 3, 4]) :]
        stored[1, lost], meant[1, lost] = np.nan, None
        if has_two_readings(Numbers(stored[1], [list(meant[1])]), n):
            return matrix(case, m, n)
    if case.chance(0.3):
        turn = case.pick([1, -1], "repeat")
        stored[-1], meant[-1] = turn * stored[0], [x and turn * x for x in meant[0]]
    is_sparse = stored.dtype != np.float16 and case.chance(0.2)
    return sparse.csr_array(stored) if is_sparse else stored, meant.tolist()


def a_test_and_its_maps(case, m, kinds):
    kind, ranks = case.pick(kinds, "kind"), case.pick([False, False, True], "ranks")
    statistic, side = "rank" if ranks else "mean", {"alternative": case.alternative}
    if kind in ("model", "family"):
        model, (data, rows) = Model.draw(case), matrix(case, m, 6)
        weights, splits = zip(
            *(model.contrast(case, 1) for _ in range(1 + (kind == "family"))), strict=True
        )
        contrast = dict(zip("ab", weights, strict=True)) if kind == "family" else weights[0]
        moves = oracle.design_moves(6, **model.how)
        return model.test(data, contrast, case.alternative), oracle.contrast_maps(
            rows, splits, moves
        )
    if kind in ("one", "paired"):
        data, rows = matrix(case, m, 6 if kind == "one" else 12)
        if kind == "one":
            return mmcdist.OneSample(data, statistic=statistic, **side), joint_oracle.flipped_maps(
                rows, ranks
            )
        rows = [
            [None if None in (a, b) else a - b for a, b in zip(r[:6], r[6:], strict=True)]
            for r in rows
        ]
        test = mmcdist.Paired(data[:, :6], data[:, 6:], statistic=statistic, **side)
        return test, joint_oracle.flipped_maps(rows, ranks)
    if kind == "bootstrap":
        groups = case.pick([[True] * 4, [True] * 3 + [False] * 2], "groups")
        data, rows = matrix(case, m, len(groups))
        test = mmcdist.Bootstrap(data, None if all(groups) else groups, **side)
        return test, joint_oracle.bootstrap_maps(rows, groups)
    covariates = (
        [case.labels("covariate", 6, [0, 1, 3])] if kind not in WELCH and case.chance(0.4) else []
    )
    n = 6 if covariates or kind in ("trait", "three", "contrasts", "flip") else 8
    (data, rows), strata = matrix(case, m, n), case.strata(n)
    options = {"strata": strata, "covariates": dict(enumerate(covariates)) or None}
    strata, covariates = strata or [0] * n, list(map(oracle.fractions, covariates))
    if kind == "trait":
        trait = case.labels("trait", n, [0.1, 0.2, 0.3, 0.7])
        lacking = [j for j in range(n) if None in (row[j] for row in rows)]
        if lacking and not covariates and case.chance(0.5):
            trait[lacking[0]] = case.pick([300, -1e4])
        test = mmcdist.Correlation(
            data, trait, statistic=["pearson", "spearman"][ranks], **options, **side
        )
        return test, joint_oracle.linear_maps(
            rows, [[oracle.fractions(trait)]], covariates, strata, ranks
        )
    groups = case.labels("groups", n, [True, False] if kind in ("two", *WELCH) else [0, 1, 2])
    columns = [[Fraction(g == level) for g in groups] for level in sorted(set(groups))]
    if kind == "welch":
        test = mmcdist.TwoSample(data, groups, statistic="welch", **options, **side)
        return test, joint_oracle.welch_maps(rows, groups, strata)
    if kind == "flip":
        test = mmcdist.TwoSample(
            data, groups, statistic="welch", resampling=kind, **options, **side
        )
        return test, joint_oracle.flipped_welch_maps(rows, groups, strata)
    if kind == "two":
        test = mmcdist.TwoSample(data, groups, statistic=statistic, **options, **side)
        contrasts = [columns[1:]]
    elif kind == "three":
        case.alternative = "two-sided"
        test = mmcdist.KSample(data, groups, statistic=statistic, **options)
        contrasts = [columns[:-1]]
    else:
        test = mmcdist.Contrasts(data, groups, statistic=statistic, **options, **side)
        contrasts = [[column] for column in columns]
    return test, joint_oracle.linear_maps(rows, contrasts, covariates, strata, ranks)


WELCH = ["welch", "flip"]
KINDS = ["two", "two", *WELCH, "three", "trait", "one", "paired", "bootstrap", "model", "model"]


def max_t(case):
    test, maps = a_test_and_its_maps(case, 3, [*KINDS, "contrasts", "family"])
    name = case.pick(["max-t", "max-t", "max-t-single"], "procedure")

    def check():
        design, procedure = for_procedure(test._design, find_procedure(name, 0.05))
        rows = np.flatnonzero(~design.description.skipped)
        if not rows.size:
            return None
        null = list(maps)
        power = 1 if case.facts["kind"] == "three" else 2
        found = design.description.statistic[rows]
        expected = np.array(null[0], float)[rows]
        np.testing.assert_allclose(
            np.arctan(abs(found) ** power), np.arctan(abs(expected)), atol=1e-9
        )
        p = joint_oracle.max_t(null, rows.tolist(), case.alternative, step_down=name == "max-t")
        sampled = mmcdist.naive(test, procedure=name, n_resamples=DRAWS, seed=1).exceedances[rows]
        adjusted = lambda x: procedure.adjuster(x.__getitem__, x.size)(slice(None))  # noqa: E731
        if case.facts["kind"] == "bootstrap":  # a running maximum of binomials is nearly one
            assert_binomial(np.rint(adjusted(sampled / DRAWS) * DRAWS), DRAWS, p, LEVEL / 3)
        else:
            steps = exact(design.sampler, rows)
            assert adjusted(steps).tolist() == list(map(float, p))
            assert_binomial(sampled, DRAWS, steps, LEVEL)
        return Counter(sampled=rows.size, counted=rows.size * (case.facts["kind"] != "bootstrap"))

    return check


def side_by_side(links, points):
    return np.kron(np.eye(points // len(links)), links) > 0


def tfce(case):
    inner, maps = a_test_and_its_maps(
        case, 4, [*KINDS[:-3], "model", "model", "contrasts", "family"]
    )
    links = np.triu(case.rng.random((4, 4)) < 0.6, 1)
    powers = case.pick([(0.5, 2), (1, 2), (2, 0.5)], "powers")
    test, case.facts["links"] = mmcdist.TFCE(inner, links, *powers), links.tolist()

    def check():
        skipped, null = inner._design.description.skipped, list(maps)
        null[0] = [0 if is_skipped else x for x, is_skipped in zip(null[0], skipped, strict=True)]
        about, is_f = (side_by_side(links, skipped.size), powers), case.facts["kind"] == "three"
        known = {x: joint_oracle.enhanced(x, *about, is_f=is_f) for x in set(map(tuple, null))}
        observed, *null = (known[tuple(one)] for one in null)
        if skipped.all() or abs(observed).max() > 1e12:  # an infinite t counts as a huge one
            return None
        rows, turn = np.flatnonzero(~skipped), joint_oracle.TURN[case.alternative]
        np.testing.assert_allclose(
            test._design.description.statistic[rows], observed[rows], rtol=1e-6
        )
        largest = np.maximum(turn(np.array(null)).max(axis=1), 0)
        return check_rows(
            test, rows, [[np.mean(largest >= x * (1 - 1e-12)) for x in turn(observed[rows])]]
        )

    return check


def clusters(case):
    inner, maps = a_test_and_its_maps(case, 5, [*KINDS, "contrasts", "family"])
    by_extent = case.pick([False, False, True], "by extent")
    links = np.triu(case.rng.random((5, 5)) < 0.5, 1)
    threshold, case.facts["links"] = case.pick([0, 1, 1.5], "threshold"), links.tolist()
    test = mmcdist.ClusterMass(inner, links, threshold, ["mass", "extent"][by_extent])

    def check():
        skipped, null = inner._design.description.skipped, list(maps)
        null[0] = [0 if is_skipped else x for x, is_skipped in zip(null[0], skipped, strict=True)]
        about = side_by_side(links, skipped.size), Fraction(threshold), case.alternative
        expected = joint_oracle.clusters(
            null, *about, is_f=case.facts["kind"] == "three", by_extent=by_extent
        )
        result = mmcdist.run(test, max_rounds=0)
        assert [x.tolist() for x in result.clusters] == [
            [x % 5 for x in own] for own, *_ in expected
        ]
        if expected and all(math.isfinite(mass) for _, mass, _ in expected):
            _, masses, p = zip(*expected, strict=True)
            np.testing.assert_allclose(result.statistic, masses, rtol=1e-6)
            return check_rows(test, range(len(p)), [p])
        return None

    return check


def sets_by_samples(case):
    case.alternative = "two-sided"
    inner, maps = a_test_and_its_maps(case, 5, [kind for kind in KINDS if kind != "three"])
    sets = case.facts["sets"] = {
        i: case.rng.choice(5, 1 + i, replace=False).tolist() for i in range(3)
    }
    test = mmcdist.GeneSets(inner, sets, min_size=1)

    def check():
        rows = np.flatnonzero(~test._design.description.skipped)
        if not rows.size:
            return None
        null = list(maps)
        scores, p = zip(
            *(joint_oracle.set_by_samples(null, sets[row]) for row in rows), strict=True
        )
        np.testing.assert_allclose(test._design.description.statistic[rows], scores, atol=1e-5)
        return check_rows(test, rows, [p])

    return check


DESIGNS = [gene_sets, local_moran, max_t, max_t, clusters]
# In a batch: the cases of each design that have something to test, and the rows of all.
FEWEST = {"gene_sets": 3, "local_moran": 3, "max_t": 7, "clusters": 1, "counted": 30, "tilted": 3}


def check_batch(designs, first):
    """Count what was checked."""
    mismatches, checked = [], Counter()
    for seed in range(first, first + BATCH):
        for attempt in itertools.count():
            case = Case([seed, attempt])
            try:
                check = designs[seed % len(designs)](case)
                break
            except mmcdist.InputError:  # such as labels that are all alike
                assert attempt < 50
        try:
            if found := check():
                checked.update(found, **{designs[seed % len(designs)].__name__: 1})
        except AssertionError as error:
            mismatches.append(f"case {seed}: {' '.join(str(error).split())[:300]}; {case.facts}")
    assert not mismatches, "\n".join(mismatches)
    return checked


@pytest.mark.parametrize("first", slow_but_first(range(0, CASES, BATCH)))
def test_combinations_agree_with_enumeration(first):
    checked = check_batch(DESIGNS, first)
    if first < 200:  # among the many batches of a longer run, one may fall short by chance
        assert all(checked[what] >= least for what, least in FEWEST.items()), checked


def test_enrichment_scores_that_differ_by_the_square_of_a_small_weight():
    scores, members = [10**8, 1, 1, 1, 0, 0, 0, 0, -1, -2], [0, 1, 4, 5, 6, 8, 9]
    test = mmcdist.GeneSets(pd.Series(scores), {"set": members}, min_size=1)
    check_rows(test, [0], [[joint_oracle.gene_set(scores, members, "gsea")]])


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, CASES // 4, BATCH))
def test_combinations_of_sets_by_samples_agree_with_enumeration(first):
    assert check_batch([sets_by_samples], first)["counted"] >= BATCH


@pytest.mark.parametrize("first", slow_but_first(range(0, CASES // 2, BATCH), 0))
def test_combinations_of_tfce_agree_with_enumeration(first):
    assert check_batch([tfce], first)["counted"] >= BATCH


CANCELLING = 147  # its float32 sum of 0.1 has terms of up to 0.7


@pytest.mark.parametrize("seed", slow_but_first(sorted({*range(CASES // 2), CANCELLING}), 10))
def test_joint_combinations_agree_with_enumeration(seed):
    """A user's sum of tenths over one group, whose ties rounding hides."""
    case, n, draws = Case([seed, 0]), 8, 1024
    tenths = case.rng.integers(-3, 8, (4, n)) * (present := case.rng.random((4, n)) > 0.15)
    values = np.where(present, tenths / 10, np.nan).astype(case.pick(["f4", "f8"], "dtype"))
    first, strata = case.labels("groups", n, [True, False]), case.strata(n) or [0] * n
    name = case.pick(["none", "max-t", "max-t-single"], "procedure")
    every = np.array([first, *oracle.shuffles(first, strata)])
    # Some add an offset to each term, and take it off the sum.
    offset = values.dtype.type(case.pick([0, 0, 5, 30 if values.itemsize == 4 else 1e5], "offset"))
    offset *= seed != CANCELLING
    terms = (np.nan_to_num(values) + offset) * every[:, None]
    sums = terms.sum(axis=2) - offset * sum(first)  # (arrangements, rows)
    test = mmcdist.Joint(
        sums[0], lambda rng, rows: sums[rng.integers(1, len(sums)), rows], case.alternative
    )
    hits = mmcdist.naive(test, procedure=name, n_resamples=draws, seed=1).exceedances

    exact_sums = joint_oracle.TURN[case.alternative](every @ tenths.T)
    observed, null = exact_sums[0], exact_sums[1:]
    rivals = {
        "none": np.eye(4, dtype=bool),
        "max-t": observed <= observed[:, None],
        "max-t-single": np.ones((4, 4), bool),
    }[name]
    p = [np.mean(null[:, own].max(axis=1) >= x) for own, x in zip(rivals, observed, strict=True)]
    assert_binomial(hits, draws, p, LEVEL)
