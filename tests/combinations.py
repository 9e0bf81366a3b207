"""Draws small problems that combine every feature, each with its ideal p-value in fractions."""

import itertools
from dataclasses import dataclass
from fractions import Fraction

import enrolment
import numpy as np
import oracle
from scipy import sparse

import mmcdist

# For each dtype: the steps and offsets of decimals that it holds, and outliers.
DECIMALS = {
    "f2": (["1", "0.1", "0.5"], [0, 0, 30], ["500", "-2000"]),
    "f4": (["1", "0.1", "0.001", "1e-12", "1e9"], [0, 0, 10**4], ["1e4", "-1e7", "1e8", "1e20"]),
    "f8": (
        ["1", "0.1", "0.001", "1e-12", "1e25"],
        [0, 0, 10**7, 10**12],
        ["1e3", "1e5", "-1e7", "1e9", "1e13", "-1e17", "1e30", "1e150"],
    ),
    "i2": (["1"], [0, 10**4], ["2e4", "-3e4"]),
    "i8": (["1"], [0, 10**14], ["1e6", "-1e12"]),
}


@dataclass
class Numbers:
    stored: np.ndarray
    readings: list  # what the numbers may mean: lists of fractions, with None at the gaps


class Case:
    """The random choices of one problem. `facts` records them, for a failure's message."""

    def __init__(self, seed):
        self.rng, self.facts = np.random.default_rng(seed), {}
        self.alternative = self.pick(["two-sided", "two-sided", "greater", "less"], "alternative")

    def pick(self, options, name=None):
        choice = options[self.rng.integers(len(options))]
        if name:
            self.facts[name] = choice
        return choice

    def chance(self, p):
        return self.rng.random() < p

    def labels(self, name, n, levels):
        self.facts[name] = labels = [levels[i] for i in self.rng.integers(len(levels), size=n)]
        return labels

    def strata(self, n):
        return (
            self.labels("strata", n, [0, 1, 2][: self.pick([2, 3, 3])])
            if self.chance(0.5)
            else None
        )

    def numbers(self, name, n, *, gaps=0.4, outliers=0.3, continuous=0.35, most=np.inf):
        """Draw decimals, or else numbers that use all of their dtype's digits."""
        rng, dtype = self.rng, self.pick(["f2", "f4", "f4", "f8", "f8", "f8", "i2", "i8"])
        steps, offsets, large = DECIMALS[dtype]
        step, offset = Fraction(self.pick(steps)), self.pick([x for x in offsets if x <= most])
        top = self.pick([1, 3, 9] if dtype == "f2" else [1, 3, 9, 999])
        meant = [(int(k) + offset) * step for k in rng.integers(-top // 2, top + 1, n)]
        is_decimal = dtype[0] == "i" or not self.chance(continuous)
        if not is_decimal:
            pool = (rng.normal(size=self.pick([3, 50])) + offset) * float(step)
            meant = [Fraction(x) for x in rng.choice(pool, n)]
        for place in np.flatnonzero(rng.random(n) < self.pick([0, 0, 0.5])):
            meant[place] = Fraction(0)
        if self.chance(outliers) and (large := [x for x in large if abs(float(x)) <= most]):
            outlier = Fraction(self.pick(large))
            meant[rng.integers(n)] = outlier * (step if dtype != "f2" else 1)
        stored = np.array([float(x) for x in meant]).astype(dtype)
        if dtype[0] == "f" and self.chance(gaps):
            stored[rng.integers(n, size=self.pick([1, 2, 3]))] = np.nan
        readings = [meant]
        if not is_decimal:
            readings = [[Fraction(float(x)) if x == x else None for x in stored]]
            if dtype == "f2":  # a few numbers of 11 bits may all be short decimals by luck
                readings.append(oracle.fractions(stored))
        readings = [
            [x if s == s else None for x, s in zip(r, stored, strict=True)] for r in readings
        ]
        self.facts[name] = stored.dtype, stored.tolist()
        return Numbers(stored, readings)

    def data(self, numbers):
        """Present a row as a dense or a sparse matrix."""
        is_sparse = numbers.stored.dtype != np.float16 and self.chance(0.25)
        return sparse.csr_array(numbers.stored[None]) if is_sparse else numbers.stored[None]

    def covariates(self, n):
        count = self.pick([1, 1, 2])
        return [self.numbers(f"covariate {i}", n, gaps=0, outliers=0.15) for i in range(count)]


def each_reading(ideal, *numbers):
    return {ideal(*values) for values in itertools.product(*(x.readings for x in numbers))}


def two_sample(case):
    if case.chance(0.25):
        return _linear_model(case, mmcdist.TwoSample, [True, False], covariates=True)
    n = case.pick([5, 6, 8, 9])
    row, groups = case.numbers("row", n), case.labels("groups", n, [True, False])
    statistic = case.pick(["mean", "rank", "welch", "welch"], "statistic")
    options = {"statistic": statistic, "alternative": case.alternative, "strata": case.strata(n)}
    test = mmcdist.TwoSample(case.data(row), groups, **options)
    return test, lambda: each_reading(lambda x: oracle.two_sample(x, groups, **options), row)


def flipped_welch(case):
    n = case.pick([5, 6, 7])
    row, groups = case.numbers("row", n), case.labels("groups", n, [True, False])
    pairs = [j % 3 + 3 * (j > 5) for j in range(n)]
    options = {"alternative": case.alternative, "strata": case.pick([pairs, *[case.strata(n)] * 2])}
    test = mmcdist.TwoSample(
        case.data(row), groups, statistic="welch", resampling="flip", **options
    )
    return test, lambda: each_reading(lambda x: oracle.flipped_welch(x, groups, **options), row)


def k_sample(case):
    return _linear_model(case, mmcdist.KSample, [0, 1, 2], covariates=case.chance(0.3))


def correlation(case):
    return _linear_model(case, mmcdist.Correlation, None, covariates=case.chance(0.4))


def _linear_model(case, design, levels, *, covariates):
    strata = case.strata(7)
    n = 7 if strata else case.pick([5, 5, 6])
    row, ranks = case.numbers("row", n), case.pick([False, False, True], "ranks")
    columns = case.covariates(n) if covariates else []
    options = {"strata": strata, "covariates": {i: c.stored for i, c in enumerate(columns)} or None}
    alternative = "two-sided" if design is mmcdist.KSample else case.alternative
    options |= {} if design is mmcdist.KSample else {"alternative": alternative}
    if levels:
        labels, options["statistic"] = case.labels("groups", n, levels), ["mean", "rank"][ranks]
        tested = [Numbers(None, [[int(g == level) for g in labels]]) for level in levels[:-1]]
    else:
        tested = [case.numbers("trait", n, gaps=0)]
        labels, options["statistic"] = tested[0].stored, ["pearson", "spearman"][ranks]

    def ideal(x, *rest):
        model = {"covariates": rest[len(tested) :], "strata": strata, "ranks": ranks}
        return oracle.linear_model(x, rest[: len(tested)], alternative, **model)

    test = design(case.data(row), labels, **options)
    return test, lambda: each_reading(ideal, row, *tested, *columns)


@dataclass
class Model:
    """A design, and how it is resampled."""

    columns: list
    how: dict
    has_intercept: bool

    @classmethod
    def draw(cls, case):
        n, flips = 6, case.chance(0.5)
        blocks = case.pick([None, None, [0, 0, 1, 1, 2, 2], [2, 0, 1, 0, 3, 1]], "blocks")
        layouts = [[b % 2 for b in blocks]] if blocks else [[1, 0, 0, 1, 0, 1], [2, 0, 1, 0, 2, 1]]
        strata = case.pick([None, None, *layouts], "strata")
        levels = [[0, 1], [0, 1], [-1, 0, 2], ["0.1", "0.2", "0.3", "0.7"]]
        columns = [
            case.labels(f"column {c}", n, case.pick(levels)) for c in range(case.pick([0, 1, 2, 2]))
        ]
        has_intercept = not columns or case.chance(0.85)
        columns = [[1] * n] * has_intercept + list(map(oracle.fractions, columns))
        case.facts |= {"flips": flips, "intercept": has_intercept}
        return cls(columns, {"flips": flips, "strata": strata, "blocks": blocks}, has_intercept)

    def contrast(self, case, most=2):
        """Give weights, and the tested and nuisance columns by another split than the product's."""
        width, strata = len(self.columns), self.how["strata"] or []
        weights = case.rng.integers(-1, 3, (case.pick([1, 1, most]), width)) * (
            case.rng.random(width) < 0.7
        )
        if not self.how["flips"] and self.has_intercept:
            weights[:, 0] = 0
        case.facts.setdefault("weights", []).append(weights.tolist())
        across = oracle.orthogonal(weights.tolist())
        along = oracle.orthogonal(np.eye(width, dtype=int).tolist(), across)
        tested, nuisance = (
            [[oracle.dot(v, x) for x in zip(*self.columns, strict=True)] for v in basis]
            for basis in (across, along)
        )
        return weights, (tested, nuisance + [[int(s == x) for s in strata] for x in set(strata)])

    def test(self, data, contrast, alternative):
        options = {name: self.how[name] for name in ("strata", "blocks")}
        options |= {
            "resampling": "flip" if self.how["flips"] else "shuffle",
            "alternative": alternative,
        }
        return mmcdist.LinearModel(data, np.array(self.columns, float).T, None, contrast, **options)


def any_model(case):
    model = Model.draw(case)
    weights, (tested, nuisance) = model.contrast(case)
    has_mean = len(oracle.orthogonal([*nuisance, [1] * 6])) == len(oracle.orthogonal(nuisance))
    in_place = bool(model.how["blocks"]) or not (has_mean or model.how["flips"])
    row = case.numbers("row", 6, most=1e3 if in_place else np.inf)  # a map keeps 11 digits
    test = model.test(case.data(row), weights, case.alternative)
    return test, lambda: each_reading(
        lambda x: oracle.contrast(
            x, tested, nuisance, case.alternative, in_place=in_place, **model.how
        ),
        row,
    )


def adjusted_mean(case):
    is_paired, columns = case.pick([False, True], "paired"), case.covariates(6)
    both = case.numbers("first, second", 6 + 6 * is_paired)
    halves = (case.data(Numbers(half, [])) for half in np.split(both.stored, 1 + is_paired))
    options = {
        "covariates": {i: c.stored for i, c in enumerate(columns)},
        "alternative": case.alternative,
    }
    test = (mmcdist.Paired if is_paired else mmcdist.OneSample)(*halves, **options)

    def ideal(x, *covariates):
        x = [
            None if None in (a, b) else a - b for a, b in zip(x[:6], x[6:] or [0] * 6, strict=True)
        ]
        return oracle.contrast(x, [[1] * 6], list(covariates), case.alternative, flips=True)

    return test, lambda: each_reading(ideal, both, *columns)


def one_sample(case):
    row, statistic = case.numbers("row", 8), case.pick(["mean", "rank"], "statistic")
    test = mmcdist.OneSample(case.data(row), statistic=statistic, alternative=case.alternative)
    return test, lambda: each_reading(
        lambda x: oracle.sign_flips(x, statistic, case.alternative), row
    )


def paired(case):
    both, statistic = case.numbers("first, second", 16), case.pick(["mean", "rank"], "statistic")
    halves = (case.data(Numbers(half, [])) for half in np.split(both.stored, 2))
    test = mmcdist.Paired(*halves, statistic=statistic, alternative=case.alternative)
    return test, lambda: each_reading(
        lambda x: oracle.sign_flips(x[:8], statistic, case.alternative, x[8:]), both
    )


def bootstrap(case):
    groups = case.pick([None, [True, False] * 3], "groups")
    row = case.numbers("row", 6 if groups else 4, gaps=0.25)
    test = mmcdist.Bootstrap(case.data(row), groups, alternative=case.alternative)
    return test, lambda: each_reading(lambda x: oracle.bootstrap(x, case.alternative, groups), row)


def own_statistic(case):
    """A user's function works in float64, so its outliers and offsets stay within that."""
    kind = case.pick(["two", "paired", "trait"], "kind")
    options = {"alternative": case.alternative, "vectorized": case.chance(0.8)}
    row = case.numbers("row", {"two": 7, "paired": 12, "trait": 5}[kind], most=1e7)
    if kind == "paired":
        test = mmcdist.Paired(*np.split(row.stored, 2), statistic=_mean_difference, **options)
        return test, lambda: each_reading(
            lambda x: oracle.sign_flips(x[:6], "mean", case.alternative, x[6:]), row
        )
    if kind == "two":
        groups, strata = case.labels("groups", 7, [True, False]), case.strata(7)
        test = mmcdist.TwoSample(row.stored, groups, statistic=_mean_gap, strata=strata, **options)

        def ideal(x):
            x, labels, blocks = oracle.without_gaps(x, groups, strata)
            splits = [oracle.split(x, order) for order in oracle.shuffles(labels, blocks)]
            gap = lambda a, b: oracle.mean(a) - oracle.mean(b)  # noqa: E731
            return oracle.of_statistic(gap, oracle.split(x, labels), splits, case.alternative)

        return test, lambda: each_reading(ideal, row)
    trait = case.numbers("trait", 5, gaps=0, outliers=0, most=0)
    test = mmcdist.Correlation(row.stored, trait.stored, statistic=_product, **options)

    def ideal(x, y):
        x, y = oracle.without_gaps(x, y)
        orders = [(x, order) for order in oracle.orders(y)]
        return oracle.of_statistic(oracle.dot, (x, y), orders, case.alternative)

    return test, lambda: each_reading(ideal, row, trait)


def _mean_difference(a, b, axis=0):
    return (a - b).mean(axis)


def _mean_gap(a, b, axis=0):
    return a.mean(axis) - b.mean(axis)


def _product(a, b, axis=0):
    return (a * b).sum(axis)


def units(case):
    """Donors with one to three cells, each in one group or in both."""
    crossed, statistic = case.chance(0.3), case.pick(["mean", "rank", "welch"], "statistic")
    count = 8 if crossed else case.pick([5, 7])
    labels = [True, False] * 4 if crossed else case.labels("groups", count, [True, False])
    strata = [0, 0, 1, 1, 2, 2, 3, 3] if crossed else case.strata(count)
    sets = case.facts["sets"] = np.repeat(np.arange(count), case.rng.integers(1, 4, count))
    row = case.numbers("row", sets.size, most=1e4)  # means are rounded, and no row is then wide
    options = {"statistic": statistic, "alternative": case.alternative}
    cells = {
        "units": sets // (1 + crossed),
        "strata": None if crossed or not strata else np.array(strata)[sets],
    }
    test = mmcdist.TwoSample(case.data(row), np.array(labels)[sets], **options, **cells)

    def ideal(x):
        own = [
            [v for v, s in zip(x, sets, strict=True) if s == u and v is not None]
            for u in range(count)
        ]
        means = [oracle.mean(values) if values else None for values in own]
        return oracle.two_sample(means, labels, strata=strata, **options)

    return test, lambda: each_reading(ideal, row)


def tied_units(case):
    """Ranks of donors whose means are equal, though their cells are not as many."""
    count, rng = case.pick([6, 7]), case.rng
    labels, dtype = case.labels("groups", count, [True, False]), case.pick(["f4", "f8", "f8"])
    if is_decimal := case.chance(0.3):  # beside an outlier, which leaves them no exact scores
        pool = [Fraction(x) for x in ("0.1", "0.7", "0.8", "0", "0.4", "0.4")]
    else:
        pool = [Fraction(float(x)) for x in np.append(rng.lognormal(size=5), 0).astype(dtype)]
    kinds = [[pool[i] for i in rng.integers(6, size=case.pick([1, 2, 3]))] for _ in range(3)]
    kinds[0] = pool[:2] if is_decimal else kinds[0]
    cells = [case.pick(kinds) * case.pick([1, 3, 5, 7, 11]) for _ in range(count - 1)]
    cells.append([*pool, *[Fraction(10**20)] * is_decimal])
    sets = np.repeat(np.arange(count), list(map(len, cells)))
    order = rng.permutation(sets.size)
    row = Numbers(np.array([float(x) for own in cells for x in own]).astype(dtype)[order], [])
    case.facts["cells"] = dtype, [list(map(float, own)) for own in cells]
    options = {"statistic": "rank", "alternative": case.alternative}
    test = mmcdist.TwoSample(
        case.data(row), np.array(labels)[sets[order]], units=sets[order], **options
    )
    return test, lambda: {oracle.two_sample(list(map(oracle.mean, cells)), labels, **options)}


def registered(case):
    """Any test in the registry. With no brute force of its own, it must agree with itself."""
    kind, statistic = case.pick(enrolment.STATISTICS, "test")
    both = np.split(case.numbers("row, partner", 14).stored, 2)
    options = {"statistic": statistic, "alternative": case.alternative, "strata": case.strata(7)}
    options |= {
        "groups": case.labels("groups", 7, [True, False]),
        "first": both[0],
        "second": both[1],
    }
    trait = case.numbers("trait", 7, gaps=0).stored
    options["design"] = np.column_stack([np.ones(7), trait])
    return enrolment.make(kind, data=both[0], trait=trait, **options), lambda: None


DESIGNS = [two_sample, two_sample, k_sample, correlation, correlation]
DESIGNS += [
    one_sample,
    paired,
    bootstrap,
    own_statistic,
    registered,
    units,
    tied_units,
    flipped_welch,
    any_model,
    any_model,
    adjusted_mean,
]


def draw(seed):
    """Give a testable problem, as (test, its possible ideal p-values or None, the choices made)."""
    for attempt in itertools.count():
        case = Case([seed, attempt])
        design = DESIGNS[seed % len(DESIGNS)]
        try:
            test, ideal = design(case)
        except mmcdist.InputError:  # such as labels that are all alike
            continue
        if not test._design.description.skipped.any():
            return test, ideal(), {"design": design.__name__, **case.facts}
