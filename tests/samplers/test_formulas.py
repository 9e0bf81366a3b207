"""Formulas and contrasts mean what they do in R, or are refused."""

import re
import subprocess

import numpy as np
import pandas as pd
import patsy
import pytest

import mmcdist
from mmcdist._data.annotations import Annotations
from mmcdist._data.convert import as_dataset
from mmcdist._designs.contrast_weights import contrasts_of
from mmcdist._designs.design_matrix import of_formula
from mmcdist._model.partition import independent
from mmcdist._report.methods import methods

N = 60
pytestmark = pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")


def sheet_of(seed):
    rng = np.random.default_rng(seed)

    def labels(*levels):
        return rng.permutation(np.resize(levels, N))

    sheet = {
        "arm": labels("control", "drug"),
        "stage": labels("a", "b", "c"),
        "Treatment": labels("no", "yes"),
        "class": labels("u", "v", "w"),
        "Sum": labels(2, 10, 30),
        "batch": labels(1, 2, 10),
        "flag": labels(True, False),
        "age": rng.integers(20, 70, N),
        "reads": rng.integers(2e7, 6e7, N),
        "change": rng.integers(-9, 9, N),
    }
    names = ["age.years", "C", "I", "scale", "log", "np", "lambda", "body mass"]
    return pd.DataFrame(sheet | {name: rng.uniform(1, 9, N).round(3) for name in names})


SHEET = sheet_of(0)
DATA = np.random.default_rng(1).normal(size=(2, N))
# Each list holds spellings of one variable, of which a random formula takes one.
SPELLINGS = [
    ["arm", "factor(arm)", 'relevel(factor(arm), ref="drug")', "I(arm == 'drug')"],
    [
        "stage",
        "as.factor(stage)",
        'factor(stage, levels=c("c", "a", "b"))',
        "factor(stage, c('b', 'c', 'a'), labels=c('x', 'y', 'z'))",
        "relevel(factor(stage), 3)",
        "ordered(stage)",
        "C(factor(stage), contr.sum)",
        "C(factor(stage), helmert)",
        "as.numeric(factor(stage))",
        "ifelse(stage %in% c('a', 'c'), 'odd', 'even')",
    ],
    ["Treatment", "factor(Treatment)", "interaction(Treatment, class)", "paste(Treatment, class)"],
    ["factor(Sum)", "log2(Sum)", "factor(Sum, levels=c('30', '2', '10'), ordered=T)"],
    ["factor (batch)", "as.numeric(as.character(batch))", "relevel(factor(batch), ref='10')"],
    ["factor(flag)", "as.numeric(flag)", "as.integer(!flag)", "I(flag + (age > 40))"],
    [
        "age",
        "I(age^2)",
        "I(age^-1)",
        "poly(age, 3)",
        "poly(age, degree=2, raw=TRUE)",
        "ns(age, 3)",
        "splines::ns(age, knots=c(50, 35), Boundary.knots=c(25, 60))",
        "bs(age, df=5)",
        "bs(age, knots=45, degree=2)",
        "cut(age, 3)",
        "cut(age, c(0, 35, 50, Inf), right=FALSE)",
        "cut(age, quantile(age, seq(0, 1, 0.5)), include.lowest=TRUE)",
        "as.numeric(age > 30 & age < 50 | age == 60)",
        "I((age - mean(age)) / sd(age))",
    ],
    ["log10(reads)", "I(reads^3)", "I(reads * reads * reads)", "poly(reads, 3, raw=T)"],
    ["change", "abs(change)", "pmax(change, 0)", "rank(change)"],
    ["age.years", "scale(age.years)", "scale(age.years, scale=FALSE)", "log(age.years, 2)"],
    ["C", "I(C * I)", "scale(scale)", "log(log)", "sqrt(np)", "exp(lambda)", "log(`body mass`)"],
]
SHAPES = [
    "{0} + {1} + {2}",
    "{0} * {1} + {2}",
    "({0} + {1} + {2})^2",
    "{0} * {1} * {2} - {0}:{1}:{2}",
    "{0} / {1} + {2}",
    "{0} + {1} %in% {0}",
    "({0} + {1}) * {2}",
    "0 + {0} + {1}",
    "{0} * {1} - 1",
]


def random_formulas(count, seed=0):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        factors = [rng.choice(SPELLINGS[i]) for i in rng.permutation(len(SPELLINGS))[:3]]
        shape = rng.choice(SHAPES)
        if "I(arm == 'drug')" not in factors or shape in SHAPES[:4]:  # else it is warned of
            yield "~ " + shape.format(*factors)


def columns_of(formula, sheet=SHEET):
    annotations = Annotations(as_dataset(np.zeros((1, len(sheet)))))
    annotations.use_table(sheet)
    return of_formula(annotations, formula)


def weights_of(formula, contrast, sheet=SHEET):
    return contrasts_of(contrast, columns_of(formula, sheet)[1])[0][0][1]


def about(formula, contrast=None, sheet=SHEET):
    return mmcdist.LinearModel(DATA, formula, sheet, contrast)._design.description


IN_R = """
library(splines)
formulas <- readLines("formulas.txt")
for (i in seq_along(formulas)) {
    sheet <- read.csv(sprintf("sheet%d.csv", (i - 1) %% 4), check.names=FALSE)
    sheet$flag <- as.logical(sheet$flag)
    sheet$reads <- as.double(sheet$reads)
    write.csv(model.matrix(as.formula(formulas[i]), sheet), paste0(i, ".csv"), row.names=FALSE)
}
"""


def test_the_columns_and_their_names_are_those_of_r(program, tmp_path):
    formulas = [f"~ {one}" for spellings in SPELLINGS for one in spellings]
    formulas += ["~ age %in% stage", "~ 0 + age:stage", "~ (arm + stage) / age", "~ age^2"]
    formulas += ["~ arm * age + change %in% (arm + age)", *random_formulas(100)]
    sheets = [sheet_of(seed) for seed in range(4)]
    for i, sheet in enumerate(sheets):
        sheet.to_csv(tmp_path / f"sheet{i}.csv", index=False)
    (tmp_path / "formulas.txt").write_text("\n".join([*formulas, ""]))
    (tmp_path / "columns.R").write_text(IN_R)
    subprocess.run([program("Rscript"), "columns.R"], cwd=tmp_path, check=True, timeout=200)
    for i, formula in enumerate(formulas):
        theirs = pd.read_csv(tmp_path / f"{i + 1}.csv")
        values, design = columns_of(formula, sheets[i % 4])
        assert values.shape == theirs.shape, formula
        for name, column in theirs.items():
            errors = abs(values.T - column.to_numpy()).max(axis=1)
            same = np.flatnonzero(errors <= 1e-9 * abs(column).max())
            assert same.size, (formula, name)
            (weights,) = contrasts_of(name, design)[0][0][1]
            assert weights[same].sum() == abs(weights).sum() == 1, (formula, name)


@pytest.mark.parametrize(
    "formula",
    [
        "arm:stage",
        "arm:age + arm:stage",
        "C(stage, Treatment('b')) * center(age)",
        "C(stage, Sum) + C(arm, Diff):standardize(age)",
        "C(batch, Poly) + np.log(age) + Q('body mass')",
        "C(stage, [[1, 0], [0, 2], [-1, 3]]) + I(age - age.mean())",
        "C(batch, levels=[10, 1, 2]) + I(((age > 40) & (change < 0)) * 1)",
    ],
)
def test_what_r_lacks_spans_what_patsy_does(formula):
    sheet = SHEET.drop(columns=["Treatment", "Sum", "C", "I", "np"])
    theirs = np.asarray(patsy.dmatrix(formula, sheet))
    ours = columns_of(formula)[0]
    assert ours.shape == theirs.shape
    assert np.linalg.matrix_rank(np.hstack([ours, theirs])) == np.linalg.matrix_rank(ours)


def test_integers_never_wrap_round_and_keep_their_zeros():
    sheet = SHEET.assign(b=SHEET.reads, c=SHEET.reads)
    for formula in ("0 + reads:b:c", "0 + np.power(reads, 3)", "0 + I(reads^3L)"):
        np.testing.assert_allclose(columns_of(formula, sheet)[0][:, 0], SHEET.reads**3.0)
    # A checkpoint's fingerprint tells −0 from 0.
    values = columns_of("arm * I(change + 1)")[0]
    assert not np.signbit(values[values == 0]).any()


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("~ .", "every column"),
        ("~ arm + offset(log(reads))", "no offset"),
        ("~ arm + Error(batch)", "strata"),
        ("log(y) ~ arm", "only a right side"),
        ("~ arm + (1 + log(age) | batch)", "random effect"),
        ("~ as.facter(arm)", "no function as.facter.*'as.factor'"),
        ("~ factor(arm, levels=c('Control', 'drug'))", "No sample has the level 'Control'"),
        ("~ relevel(factor(batch), ref=10)", "ref='10'"),
        ("~ as.numeric(stage)", r"as.numeric\(factor\(stage"),
        ("~ log(stage)", "stage holds labels"),
        ("~ mean(age)", "a value for each sample"),
        ("~ poly(batch, 3)", "3 distinct values"),
        ("~ bs(age, df=10^9)", "can't make 1,000,000,000 columns"),
        ("~ I(2 * age %in% 40)", "needs brackets"),
        ("~ log(age", "never closed"),
        ("~ factor(reads):factor(C):factor(I)", r"2\d\d,\d\d\d columns"),
        ("~ (" + "+".join(f"x{i}" for i in range(30)) + ")^30", "over 4,000 terms"),
    ],
)
def test_what_has_no_such_meaning_here_is_refused(formula, words):
    with pytest.raises(mmcdist.InputError, match=words):
        columns_of(formula)


def test_samples_in_no_level_are_left_out_before_centring():
    values, design = columns_of("~ C(stage, levels=['c', 'a']) + center(age)")
    kept = SHEET[SHEET.stage != "b"]
    np.testing.assert_allclose(values[:, 1:].T, [kept.stage == "a", kept.age - kept.age.mean()])
    assert "Left out 20 samples in no level" in design.notes[0]
    assert f"Left out {sum(SHEET.age <= 30)} samples" in about("~ cut(age, c(30, 50, 70))").notes[0]


def test_other_models_than_r_s_are_told_of():
    assert "factor(flag) for R's model" in about("~ age:flag").warnings[0]
    for formula in ("~ age:factor(flag)", "~ age:as.numeric(flag)", "~ flag"):
        assert not about(formula).warnings
    sheet = SHEET.assign(batch=SHEET.batch.clip(0, 3))
    assert "number of levels" in about("~ C(batch, contr.treatment(3))", sheet=sheet).warnings[0]
    assert not about("~ C(batch, contr.treatment(base=3))", sheet=sheet).warnings
    ordered = SHEET.assign(stage=pd.Categorical(SHEET.stage, ordered=True))
    assert "C(stage, contr.poly)" in about("~ stage", sheet=ordered).notes[0]
    assert not about("~ C(stage, contr.poly)", sheet=ordered).notes


LIMMA = pd.DataFrame({"c - b": [0, -1, 1]}, ["stagea", "stageb", "stagec"])


@pytest.mark.parametrize(
    "formula",
    ["stage + age", "0 + stage + age", "0 + arm + C(stage, Sum)", "age + relevel(stage, 'c')"],
)
def test_a_contrast_of_levels_is_the_same_in_any_coding(formula):
    means = SHEET.stage.map({"a": 1.0, "b": 10.0, "c": 100.0})
    coefficients = np.linalg.lstsq(columns_of(formula)[0], means, rcond=None)[0]
    for contrast, expected in [
        ("stage[c] - stage[b]", 90),
        ("stage['a'] − stage['c']", -99),
        ("(b + c) / 2 - a", 54),
        ("stage_c_vs_a", 99),
        (["stage", "b", "a"], 9),
        ({"stage[c]": 1, "stage[a]": -1}, 99),
        (LIMMA.rename(index=lambda name: name[-1]), 90),
        *[("stagec - stagea", 99), (LIMMA, 90)] * ("Sum" not in formula),
    ]:
        assert weights_of(formula, contrast) @ coefficients == pytest.approx([expected]), contrast


def test_levels_in_interactions_and_levels_alone():
    assert weights_of("stage * age", "stage[c]:age - age:stage[b]").tolist() == [
        [0, 0, 0, 0, -1, 1]
    ]
    assert weights_of("stage", "(Intercept) + stageb").tolist() == [[1, 1, 0]]
    for contrast in ("stage[c]", "stagea", "stage[c] - 2 * stage[a]", "c"):
        with pytest.raises(mmcdist.InputError, match="weights that add to 0"):
            weights_of("stage", contrast)
    with pytest.raises(mmcdist.InputError, match="no term"):
        weights_of("stage", "stage[c] - stage[d]")


@pytest.mark.parametrize(
    ("formula", "contrast", "said"),
    [
        ("arm", "arm", "drug − control"),
        ("relevel(arm, 'drug')", "arm", "control − drug"),
        ("C(arm, Sum)", "arm", "0.5 × control − 0.5 × drug"),
        ("flag", "flag", "TRUE − FALSE"),
        ("stage", [0, 1, -1], "b − c"),
        ("factor(batch)", "batch10", "batch[10] − batch[1]"),
        ("arm * Treatment", "arm:Treatment", "(drug − control) × (yes − no)"),
        ("age * arm", "arm:age", "age × (drug − control)"),
    ],
)
def test_the_direction_is_named(formula, contrast, said):
    description = about(formula, contrast)
    assert f" is {said}." in description.samples
    assert description.effect_name.endswith(f", {said}")
    assert about(f"{formula} + scale(reads)", "reads").effect_name == "coefficient of reads"


def test_a_family_names_each_direction():
    family = {"late": "stagec", "arm": "arm"}
    test = mmcdist.LinearModel(DATA, "~ arm + stage", SHEET, family)
    result = mmcdist.run(test, seed=1, max_rounds=1)
    for text in (str(result), methods(result)):
        assert "The effect of late is c − a. The effect of arm is drug − control." in text
    assert mmcdist.plot_effects(result, contrast="late").get_xlabel().endswith("c − a")
    assert result._description.origin["columns"][-1] == "stage[T.c]"


def test_another_reference_than_r_s_is_warned_of_with_a_remedy():
    sheet = SHEET.assign(arm=SHEET.arm.replace("drug", "Treated"))
    description = about("~ arm", sheet=sheet)
    assert description.effect_name.endswith("control − Treated")
    remedy = re.search("write (.*) in the formula", description.warnings[0])[1]
    mended = about(f"~ {remedy}", "arm", sheet)
    assert mended.effect_name.endswith("Treated − control")
    assert not mended.warnings
    np.testing.assert_allclose(mended.effect, -description.effect)
    assert "R would order" in " ".join(about("~ factor(arm) * age", "age", sheet).warnings)
    for formula in ("as.numeric(factor(arm))", "factor(arm, labels=1:2)", "interaction(arm)"):
        np.testing.assert_allclose(about(f"~ {formula}", sheet=sheet).effect, mended.effect)
    assert not about("~ arm + age", "age", sheet).warnings
    assert not about("~ arm", "arm[Treated] - arm[control]", sheet).warnings
    assert not about("~ arm", sheet=sheet.astype({"arm": "category"})).warnings


def test_repeats_are_found_among_many_columns():
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(100, 150))
    columns[41] = columns[40] + 1e-6 * columns[41]
    for c in (5, 33, 64, 99):
        columns[c] = rng.normal(size=c) @ columns[:c]
    assert np.flatnonzero(~independent(columns, None)).tolist() == [5, 33, 64, 99]
