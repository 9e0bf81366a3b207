"""Subjects and donors: what moves whole, and the floor that a small design puts under p."""

import itertools

import numpy as np
import oracle
import pandas as pd
import pytest
from support import assert_samples_like, exact_p

import mmcdist


def t_of(y, design):
    """Give the t of the last column, by least squares."""
    inverse = np.linalg.pinv(design)
    left = y - design @ (inverse @ y)
    return inverse[-1] @ y / np.linalg.norm(left, axis=0)


def whole_flips(y, nuisance, tested, subjects):
    left = y - nuisance @ np.linalg.lstsq(nuisance, y, rcond=None)[0]
    signs = np.array(list(itertools.product((1, -1), repeat=subjects.max() + 1)))[:, subjects]
    t = abs(t_of((signs * left).T, np.column_stack([nuisance, tested])))
    return np.mean(t >= t[0] * (1 - 1e-9))


@pytest.mark.parametrize("sizes", [(2,) * 7, (3,) * 8, (1, 2, 2, 2, 2, 2, 3)])
@pytest.mark.parametrize("given_as", ["strata", "term", "sum coding", "matrix", "across batches"])
def test_small_subjects_flip_whole_however_they_are_given(sizes, given_as):
    rng = np.random.default_rng(0)
    subjects = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    sheet = pd.DataFrame(rng.normal(size=(subjects.size, 2)), columns=["age", "dose"])
    sheet = sheet.assign(subject=subjects, batch=np.arange(subjects.size) % 2)
    nuisance = np.column_stack([np.eye(len(sizes))[subjects], sheet.age, sheet.batch])
    formula, options = {
        "strata": ("~ age + batch + dose", {"strata": "subject"}),
        "term": ("~ batch + C(subject) + age + dose", {}),
        "sum coding": ("~ age + dose + batch + C(subject, contr.sum)", {}),
        "across batches": ("~ age + dose + C(subject)", {"strata": "batch"}),
        "matrix": (pd.DataFrame(nuisance).assign(dose=sheet.dose), {}),
    }[given_as]
    data = rng.normal(size=(4, subjects.size)) + 0.4 * sheet.dose.to_numpy()
    test = mmcdist.LinearModel(data, formula, sheet, "dose", resampling="flip", **options)
    expected = [whole_flips(y, nuisance, sheet.dose, subjects) for y in data]
    np.testing.assert_allclose(exact_p(test), expected, rtol=1e-12)
    assert_samples_like(test, np.array(expected), draws=4096)
    assert f"one sign for each of {len(sizes)} subjects" in test._design.description.samples


def test_large_strata_and_a_few_triples_still_flip_single_samples():
    for size in 3, 4:
        sheet = {"batch": np.arange(3 * size) // size, "x": np.sin(np.arange(3 * size))}
        data = np.cos(np.arange(3 * size) ** 2)[None]
        test = mmcdist.LinearModel(data, "~ x", sheet, strata="batch", resampling="flip")
        nuisance = np.eye(3)[sheet["batch"]]
        expected = whole_flips(data[0], nuisance, sheet["x"], np.arange(3 * size))
        assert exact_p(test) == pytest.approx([expected])


@pytest.mark.parametrize("outlier", [1, 1e17])
def test_welch_flips_triples_whole(outlier):
    values = [int(x) for x in [outlier, *np.random.default_rng(1).integers(0, 30, 23)]]
    groups, strata = [j % 3 == 0 for j in range(24)], [j // 3 for j in range(24)]
    options = {"statistic": "welch", "resampling": "flip", "strata": strata}
    test = mmcdist.TwoSample(np.array([values], float), groups, **options)
    expected = oracle.flipped_welch(oracle.fractions(values), groups, "two-sided", strata)
    assert exact_p(test) == pytest.approx([float(expected)])


@pytest.mark.parametrize(
    ("statistic", "adjustment"),
    [("mean", None), ("welch", "strata"), ("rank", "strata"), ("mean", "covariates")],
)
@pytest.mark.parametrize("controls_have_b", [True, False])
def test_each_contrast_of_donors_is_its_own_two_sample_test(statistic, adjustment, controls_have_b):
    rng = np.random.default_rng(2)
    donors = rng.permutation(np.repeat(np.arange(9), 6))
    kinds = np.where(pd.Series(donors).groupby(donors).cumcount() % 2, "T", "B")
    kinds[(donors >= 4) & (not controls_have_b)] = "T"
    groups = np.char.add(kinds, np.where(donors < 4, " ill", " well"))
    data = rng.poisson(2, (3, donors.size)).astype(float)
    data[0, :4] = np.nan
    options = {"units": donors, "statistic": statistic}
    options |= {adjustment: donors % 2} if adjustment else {}
    pairs = [("T ill", "T well"), ("T ill", "B ill")] + [("B ill", "B well")] * controls_have_b
    tests = [mmcdist.TwoSample(data, groups, contrast=x, **options) for x in pairs]
    family = mmcdist.Contrasts(data, groups, pairs, **options)
    np.testing.assert_allclose(exact_p(family), np.concatenate([exact_p(x) for x in tests]))
    assert "moved whole" in family._design.description.samples


SIX_AND_SIX = pd.DataFrame(
    {"arm": ["a", "b"] * 6, "batch": list("xxxxyyyyzzzz"), "sex": list("ffmm" * 3)}
)


@pytest.mark.parametrize(
    ("formula", "term", "options", "floor"),
    [
        ("~ sex + arm", "arm", {}, 2 / 70),
        ("~ sex + arm", "arm", {"alternative": "greater"}, 1 / 70),
        ("~ sex + arm", "arm", {"strata": "batch"}, 2 / 36),
        ("~ sex + arm", "arm", {"resampling": "flip"}, 2 / 256),
        ("~ arm + sex", "sex", {"blocks": np.arange(8) // 2}, 2 / 6),
        ("~ arm + C(pair)", "C(pair)", {}, 24 / 2520),
    ],
)
def test_the_floor_is_the_p_value_of_a_huge_effect(formula, term, options, floor):
    sheet = SIX_AND_SIX[:8].assign(pair=np.arange(8) // 2)
    effect = {"arm": sheet.arm == "b", "sex": sheet.sex == "m"}.get(term, sheet.pair**2)
    data = np.random.default_rng(3).normal(size=(20, 8)) + 1e3 * effect.to_numpy()
    test = mmcdist.LinearModel(data, formula, sheet, term, **options)
    np.testing.assert_allclose(test._design.smallest_p, floor)
    np.testing.assert_allclose(exact_p(test), floor)


@pytest.mark.parametrize(
    "make",
    [
        lambda x: mmcdist.LinearModel(x, "~ batch + sex + arm", SIX_AND_SIX, "arm"),
        lambda x: mmcdist.TwoSample(x, SIX_AND_SIX.arm, covariates=SIX_AND_SIX[["sex"]]),
        lambda x: mmcdist.TwoSample(x, SIX_AND_SIX.arm),
        lambda x: mmcdist.Paired(x[:, ::2], x[:, 1::2]),
        lambda x: mmcdist.Contrasts(x, SIX_AND_SIX.arm, [("a", "b")], statistic="welch"),
    ],
)
def test_a_floor_that_hides_clear_effects_is_named_with_a_remedy_that_works(make, recwarn):
    noise, is_b = np.random.default_rng(4).normal(size=(1000, 12)), np.arange(12) % 2
    mmcdist.run(make(noise), seed=1, max_rounds=0)
    mmcdist.run(make(noise + 100 * is_b), seed=1, max_rounds=0)
    assert not recwarn.list
    noise[:10] += 100 * is_b
    with pytest.warns(mmcdist.RunWarning, match="a floor.*So 10 hypotheses.*procedure='max-t'"):
        assert not mmcdist.run(make(noise), seed=1).rejected.size
    assert mmcdist.run(make(noise), procedure="max-t", seed=1).rejected.tolist() == [*range(10)]


def test_a_rare_cell_type_is_compared_within_the_donors_that_have_it():
    donors = np.repeat([*range(20), *range(8)], 5)
    kinds = np.where(np.arange(donors.size) < 100, "T", "NK")
    data = np.random.default_rng(5).normal(size=(1000, donors.size))
    data[:10, kinds == "NK"] += 10
    groups = np.char.add(kinds, np.where(donors % 2, " ill", " well"))
    pairs = [("T ill", "T well"), (["NK ill", "NK well"], ["T ill", "T well"])]
    for test in (
        mmcdist.TwoSample(data, kinds, units=donors),
        mmcdist.Contrasts(data, groups, pairs, units=donors),
        mmcdist.Contrasts(data, groups, pairs, units=donors, strata=donors),
    ):
        np.testing.assert_allclose(
            exact_p(test, np.arange(10) + len(test._design.smallest_p) - 1000), 2 / 256
        )
        with pytest.warns(mmcdist.RunWarning, match="none can be below 0.0078.*So 10 hyp"):
            mmcdist.run(test, seed=1, max_rounds=0)
    with pytest.raises(mmcdist.InputError, match="leave out strata"):
        mmcdist.TwoSample(data, donors % 2, units=donors, strata=donors)


def test_an_arm_that_the_subjects_absorb_is_pointed_to_blocks():
    sheet = {"subject": np.repeat(list("abcdefgh"), 2), "arm": np.arange(16) < 8}
    with pytest.raises(mmcdist.InputError, match="name them as blocks"):
        mmcdist.LinearModel(np.eye(16), "~ arm + subject", sheet, "arm")
