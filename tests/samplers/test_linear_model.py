"""Linear models: their numbers, their inputs and their words."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import sparse
from support import assert_same_run, built, exact_p

import mmcdist

RNG, N = np.random.default_rng(5), 24
SHEET = pd.DataFrame(
    {
        "arm": np.repeat(["a", "b"], N // 2),
        "time": np.tile([0.0, 1.5, 4.0], N // 3),
        "subject": [f"p{i // 3}" for i in range(N)],
        "site": RNG.permutation(np.tile(["x", "y", "z"], N // 3)),
        "age": RNG.normal(50, 9, N).round(1),
    },
    [f"s{i}" for i in range(N)],
)
DATA = pd.DataFrame(RNG.normal(3, 1, (6, N)) + SHEET.time.to_numpy() / 3, columns=SHEET.index)
DATA.iloc[1, [2, 7]] = np.nan
pytestmark = pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")


def table_of(test):
    return mmcdist.run(test, seed=1, max_rounds=1).to_frame()


def warnings_of(*arguments, **options):
    return " ".join(mmcdist.LinearModel(DATA, *arguments, **options)._design.description.warnings)


@pytest.mark.parametrize(
    ("formula", "contrast", "theirs", "options"),
    [
        ("arm * time + age", "time : arm", "arm[T.b]:time", {}),
        ("arm * time + age", "arm:time", "arm[T.b]:time", {"resampling": "flip"}),
        ("arm + age", "arm", "arm[T.b]", {"blocks": "subject"}),
        ("arm", None, "arm[T.b]", {}),
        ("1", None, "Intercept", {}),
        ("age + site", "Intercept", "Intercept", {}),
        ("0 + age", "age", "age", {}),
        ("0 + site + age", "site[z] - 3 * site[x]", "site[z] - 3 * site[x]", {}),
        ("0 + site + age", [-1 / 3, -1 / 3, 2 / 3, 0], [-1 / 3, -1 / 3, 2 / 3, 0], {}),
        ("site + age", "site", "site[T.y], site[T.z]", {}),
        ("time + age + arm", ["time", "age"], "time, age", {}),
        ("time + age", "time", "time", {"strata": "subject"}),
        ("time + age", "time", "time", {"strata": "subject", "resampling": "flip"}),
    ],
)
def test_the_table_is_that_of_statsmodels(formula, contrast, theirs, options):
    shuffled = SHEET.sample(frac=1, random_state=0)
    table = table_of(mmcdist.LinearModel(DATA, f"~ {formula}", shuffled, contrast, **options))
    for (_, row), ours in zip(DATA.iterrows(), table.itertuples(), strict=True):
        fit = smf.ols(
            f"y ~ {formula}{' + subject' * ('strata' in options)}", SHEET.assign(y=row)
        ).fit()
        t, f = fit.t_test(theirs), fit.f_test(theirs)
        assert (ours.df_contrast, ours.df_residual) == (f.df_num, f.df_denom)
        if f.df_num > 1:
            assert ours.statistic == pytest.approx(f.fvalue, rel=1e-9)
            assert np.isnan(ours.coefficient)
        else:
            found = ours.statistic, ours.coefficient, ours.effect, ours.standard_error
            assert found == pytest.approx(
                np.ravel([t.tvalue.item(), *t.effect, *t.effect, t.sd.item()]), rel=1e-9
            )


def test_a_spline_is_tested_whole_and_a_wide_row_has_its_coefficient():
    table = table_of(mmcdist.LinearModel(DATA, "~ bs(age, df=4) + arm", SHEET, "age"))
    fits = [
        smf.ols(f, SHEET.assign(y=DATA.iloc[0])).fit()
        for f in ("y ~ bs(age, df=4) + arm", "y ~ arm")
    ]
    assert table.statistic[0] == pytest.approx(fits[0].compare_f_test(fits[1])[0], rel=1e-9)
    wide, sheet = DATA.assign(s0=1e13), SHEET.assign(age=SHEET.age * np.pi)
    ours = table_of(mmcdist.LinearModel(wide, "~ age + arm", sheet, "age")).iloc[0]
    fit = smf.ols("y ~ age + arm", sheet.assign(y=wide.iloc[0])).fit()
    assert (ours.coefficient, ours.standard_error) == pytest.approx((fit.params.age, fit.bse.age))


def test_a_mean_with_covariates_is_the_intercept():
    other, covariates = DATA[::-1].set_axis(DATA.index), SHEET[["age", "time"]].mask(SHEET.age > 62)
    for test, values in (
        (mmcdist.OneSample(sparse.csr_array(DATA), covariates=covariates.to_numpy()), DATA),
        (mmcdist.Paired(DATA, other.iloc[:, ::-1], covariates=covariates), DATA - other),
    ):
        with pytest.warns(mmcdist.RunWarning, match=r"Not centred: .* \(mean 4\d\.\d\)"):
            table = table_of(test)
        fits = [sm.OLS(y, sm.add_constant(covariates), "drop").fit() for _, y in values.iterrows()]
        np.testing.assert_allclose(table.statistic, [fit.tvalues.const for fit in fits])
        np.testing.assert_allclose(table.standard_error, [fit.bse.const for fit in fits])
    assert not mmcdist.OneSample(
        DATA, covariates=SHEET.age - SHEET.age.mean()
    )._design.description.warnings


def test_the_p_values_are_those_of_the_simpler_tests():
    data, sheet = DATA.iloc[:, 8:16].round(), SHEET[8:16]
    for formula, term, same in (
        ("~ arm", "arm", mmcdist.TwoSample(data, sheet.arm)),
        ("~ arm + age", "arm", mmcdist.TwoSample(data, sheet.arm, covariates=sheet.age)),
        ("~ site", "site", mmcdist.KSample(data, sheet.site)),
        ("~ time + site", "time", mmcdist.Correlation(data, sheet.time, covariates=sheet.site)),
        ("~ 1", "Intercept", mmcdist.OneSample(data)),
        ("~ age", "Intercept", mmcdist.OneSample(data, covariates=sheet.age)),
    ):
        ours = mmcdist.LinearModel(data, formula, sheet, term)
        np.testing.assert_allclose(exact_p(ours), exact_p(same), rtol=1e-14)
        assert type(ours._design.sampler) is type(same._design.sampler)
        assert ours._design.sampler.tilter


@pytest.mark.parametrize(
    ("formula", "contrast", "options", "words"),
    [
        (
            "~ arm * time",
            "arm:tim",
            {},
            r"no term 'arm:tim'. Did you mean 'arm:time'.*arm\[T.b\]:time",
        ),
        ("~ arm + Age", "arm", {}, "no column 'Age'.*Did you mean 'age'"),
        ("~ arm + age", None, {}, "Say what to test.*Intercept, arm, age"),
        ("~ age + I(2 * age)", "age", {}, r"can't be estimated: I\(2 \* age\) follows from age"),
        (
            "~ arm + time",
            "arm",
            {"strata": "subject"},
            r"arm\[T.b\] follows from the strata.*blocks",
        ),
        ("~ arm + time", "time", {"blocks": "subject"}, "No trade of whole blocks changes time"),
        ("~ arm", "arm", {"blocks": "subject", "strata": "site"}, "several strata"),
        ("~ arm + age", [0, 1], {}, r"3 columns \(Intercept, arm\[T.b\], age\)"),
        ("~ arm + age", [0, 0, 0], {}, "tests nothing"),
        ("~ site", "site", {"alternative": "less"}, "F has no side"),
        ("~ age", "Intercept", {"resampling": "shuffle"}, "no shuffle changes"),
        ("y ~ arm", "arm", {}, "only a right side"),
        ("~ arm + (1 | subject)", "arm", {}, "random effect"),
        ("~ arm +", "arm", {}, "Can't use the formula"),
        ("~ log(time)", None, {}, r"log\(time\) is -inf for sample s0"),
        ("~ subject * C(time)", "subject", {}, "24 coefficients for 24 samples"),
        (SHEET[["arm"]], "arm", {}, "column arm holds a, b. Give a formula"),
    ],
)
def test_mistakes_are_named(formula, contrast, options, words):
    with pytest.raises(mmcdist.InputError, match=words):
        mmcdist.LinearModel(DATA, formula, SHEET, contrast, **options)


def test_traps_are_warned_of():
    assert "only rank 3: I(2 * age) follows from age" in warnings_of(
        "~ arm + age + I(2 * age)", SHEET, "arm"
    )
    assert "where time is 0" in warnings_of("~ arm * time", SHEET, "arm")
    assert "no intercept" in warnings_of("~ 0 + age", SHEET)
    assert "age (mean" in warnings_of("~ 0 + arm + age", SHEET, "arm[a]")
    assert "are opposites" in warnings_of("~ arm", SHEET, {"up": [0, 1], "down": [0, -1]})
    assert "2 to 3 samples" in warnings_of(
        "~ arm", SHEET, blocks=SHEET.subject.mask(SHEET.index == "s0")
    )
    turned = SHEET.assign(time=np.r_[4, 1.5, 0, SHEET.time[3:]])
    assert "different orders" in warnings_of("~ arm + time", turned, "arm", blocks="subject")
    assert not warnings_of("~ arm * center(time)", SHEET, "arm", blocks="subject")
    assert not warnings_of("~ arm * time", SHEET, "arm:time", strata="subject")


def test_samples_are_found_by_a_column_and_left_out_before_the_design_is_made():
    sheet = SHEET.assign(age=SHEET.age.mask(SHEET.site == "x"))
    given = sheet.rename(columns={"site": "r.site"}).reset_index().sample(frac=1, random_state=1)
    ours = mmcdist.LinearModel(
        DATA, "~ r.site + center(age)", given.reset_index(drop=True), "Intercept"
    )
    kept = sheet.dropna()
    fit = smf.ols("y ~ site + center(age)", kept.assign(y=DATA.iloc[0])).fit()
    assert table_of(ours).statistic[0] == pytest.approx(fit.tvalues.Intercept)


def test_the_words_say_what_was_tested_adjusted_for_and_moved():
    test = mmcdist.LinearModel(DATA, "~arm * time + age", SHEET, "arm:time", blocks="subject")
    text = str(mmcdist.run(test, seed=1, max_rounds=2))
    for words in (
        "t statistic for arm:time in the linear model ~ arm * time + age",
        "adjusted for arm, time, age",
        "age (numeric), arm (2 categories)",
        "shuffled the residuals of 8 blocks (subject) whole",
    ):
        assert words in text


def test_a_checkpoint_never_runs_the_formula_again(tmp_path, monkeypatch):
    test = mmcdist.LinearModel(DATA, "~ arm * bs(age, df=3)", SHEET, {"F": "arm:age", "t": "arm"})
    mmcdist.run(test, seed=1, max_rounds=3, checkpoint=tmp_path / "run")
    monkeypatch.delattr("formulaic.Formula")
    assert_same_run(
        mmcdist.resume(tmp_path / "run", max_rounds=9), mmcdist.run(test, seed=1, max_rounds=9)
    )
    with pytest.raises(mmcdist.InputError, match="mix t and F"):
        mmcdist.run(test, procedure="max-t")


def vest(matrix, *headers):
    rows = ["\t".join(f"{x:e}" for x in row) + "\t" for row in matrix]
    sizes = f"/NumWaves\t{len(matrix[0])}", f"/NumPoints\t{len(matrix)}"
    return "\r\n".join([*headers, *sizes, "", "/Matrix", *rows, ""])


def test_the_files_of_fsl_palm_and_r_give_the_formula_s_test(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    design = pd.get_dummies(SHEET.site, dtype=float).assign(age=SHEET.age)
    weights = [[-1, 1, 0, 0], [-1, 0, 1, 0], [0, -1, 1, 0]]
    for name, text in {
        "d.mat": vest(design.to_numpy()),
        "d.con": vest(weights, "/ContrastName1\ty > x ", "/ContrastName2\tz > x"),
        "d.fts": vest([[1, 1, 1]]),
        "d.grp": vest(np.arange(N)[:, None] // 12 + 1),
        "palm.csv": design.to_csv(header=False, index=False),
        "r.csv": design[::-1].to_csv(),
        "data.csv": DATA.rename("g{}".format).to_csv(),
    }.items():
        (tmp_path / name).write_text(text)
    family = {
        "y > x": "site[T.y]",
        "z > x": "site[T.z]",
        "contrast 3": [0, -1, 1, 0],
        "F test 1": "site",
    }
    expected = table_of(mmcdist.LinearModel(DATA, "~ site + age", SHEET, family, strata="arm"))
    for file in ("d.mat", "palm.csv", "r.csv"):
        found = table_of(
            built(f"data.csv --design {file} --term d.con d.fts --strata d.grp".split())
        )
        columns = ["contrast", "statistic", "coefficient", "standard_error", "df_residual"]
        pd.testing.assert_frame_equal(found[columns], expected[columns])
    (tmp_path / "d.mat").write_text(vest(design.to_numpy()).rsplit("\r\n", 2)[0])
    with pytest.raises(mmcdist.InputError, match="says /NumPoints 24, but has 23 rows"):
        mmcdist.LinearModel(DATA, "d.mat", contrast="d.con")


def test_the_command_line_takes_a_pair_s_covariate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.rename("g{}".format).to_csv("data.csv")
    SHEET.assign(dose=np.arange(N) // 3).to_csv("sheet.csv")
    words = (
        "data.csv --samples sheet.csv --group time --contrast 4.0 0.0 --pair subject --covariates"
    )
    halves = DATA.to_numpy()[:, 2::3], DATA.to_numpy()[:, ::3]
    expected = table_of(mmcdist.Paired(*halves, covariates=np.arange(8)))
    np.testing.assert_allclose(
        table_of(built(f"{words} dose".split())).statistic, expected.statistic
    )
    with pytest.raises(mmcdist.InputError, match="age differs within the pair"):
        built(f"{words} age".split())
