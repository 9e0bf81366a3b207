"""Every kind of table about samples, at every door."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from doors import DOORS, NAMES, N, outcome, prepared
from support import built, cli

import mmcdist

pytestmark = pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")
ORDER = np.random.default_rng(1).permutation(N)
NUMBERS = [str(101 + 3 * i) for i in range(N)]
COUNTED = [str(i + 1) for i in ORDER]


def csv(table, **options):
    table.to_csv("table.csv", **{"index": False} | options)
    return "table.csv"


def plink(table, *, header=True):
    both = table.rename(columns={"sample": "IID"})
    both.insert(0, "FID", [f"F{i // 2}" for i in range(len(table))])
    both.to_csv("table.txt", sep=" ", index=False, header=header)
    return "table.txt"


def saved(name, how):
    def write(table):
        getattr(table, how)(name, index=False)
        return name

    return write


def titled(table):
    Path("table.csv").write_text("Our study\n\n" + table.to_csv(index=False))
    return "table.csv"


def turned(table, **options):
    return csv(table.set_index("sample").astype(object).T, index=True, **options)


# Each is the samples' names, and what writes the table.
CASES = {
    "shuffled": (NAMES, csv),
    "key last": (NAMES, lambda x: csv(x[[*x.columns[1:], "sample"]])),
    "key second": (NAMES, lambda x: csv(x[[x.columns[1], "sample", *x.columns[2:]]])),
    "numbers as keys": (NUMBERS, csv),
    "numbers as keys, last": (NUMBERS, lambda x: csv(x[[*x.columns[1:], "sample"]])),
    "keys like row numbers": (COUNTED, csv),
    "R's row names": (NAMES, lambda x: csv(x.set_index("sample"), index=True, index_label="")),
    "R's short header": (
        NAMES,
        lambda x: csv(x.set_index("sample"), index=True, index_label=False),
    ),
    "row numbers too": (NAMES, lambda x: csv(x.reset_index(drop=True), index=True)),
    "a second id": (NAMES, lambda x: csv(x.assign(tube=[f"t{i}" for i in range(len(x))]))),
    "respelled": (NAMES, lambda x: csv(x.assign(sample=x["sample"].str.lower()))),
    "a repeated row": (NAMES, lambda x: csv(pd.concat([x, x[:1]]))),
    "FID and IID": (NAMES, plink),
    "FID and numbers as IID": (NUMBERS, plink),
    "turned": (NAMES, lambda x: turned(x, index_label="id")),
    "turned, with numbers as keys": (NUMBERS, turned),
    "semicolons and commas": (NAMES, lambda x: csv(x, sep=";", decimal=",")),
    "UTF-16": (NAMES, lambda x: csv(x, sep="\t", encoding="utf-16")),
    "a title": (NAMES, titled),
    "gzipped": (NAMES, saved("table.csv.gz", "to_csv")),
    "Excel": (NAMES, saved("table.xlsx", "to_excel")),
    "Parquet": (NAMES, saved("table.parquet", "to_parquet")),
}


@pytest.fixture(params=DOORS)
def door(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return DOORS[request.param]


def mixed(table, door):
    """A sheet of images gives the samples their order."""
    return table if door.lists_images else table.iloc[ORDER]


@pytest.mark.parametrize("case", CASES)
def test_each_case_gives_the_plain_tables_result(door, case):
    names, write = CASES[case]
    expected = outcome(door.build(csv(prepared(door))))
    path = write(mixed(prepared(door, names), door))
    np.testing.assert_allclose(outcome(door.build(path)), expected, rtol=1e-9)


def test_minus_9_is_missing_in_plinks_tables(door):
    table = prepared(door)
    column = door.columns[len(door.columns) > 1]
    blank, coded = (table.assign(**{column: table[column].mask(ORDER < 1, x)}) for x in (None, -9))
    expected = outcome(door.build(csv(blank)))
    assert expected[0] == N - 1
    np.testing.assert_allclose(outcome(door.build(plink(mixed(coded, door)))), expected)


@pytest.mark.parametrize("names", [NAMES, NUMBERS])
def test_a_table_without_a_header_loses_nobody(door, names):
    table = prepared(door, names)
    expected, path = outcome(door.build(csv(table))), csv(mixed(table, door), header=False)
    if door.asks_by_name:
        with pytest.raises(
            mmcdist.InputError, match=r"no header|no column 'dose'|column '(dose|age)'"
        ):
            door.build(path)
    else:
        np.testing.assert_allclose(outcome(door.build(path)), expected)


def test_other_samples_and_contradictions_are_refused(door):
    if door.lists_images:
        table = prepared(door)
        with pytest.raises(mmcdist.InputError, match=r"line 2 lists elsewhere/P01\.nii"):
            door.build(csv(table.assign(image="elsewhere/" + table.image)))
        return
    table = prepared(door)
    with pytest.raises(mmcdist.InputError, match=r"No sample of table\.csv is named"):
        door.build(csv(table.assign(sample=[f"other{chr(97 + i)}" for i in range(N)])))
    twice = pd.concat([table, table[1:2].assign(sample=NAMES[0])])
    with pytest.raises(mmcdist.InputError, match="duplicate samples: 'P01'"):
        door.build(csv(twice))


def test_a_design_without_names_goes_by_position_whatever_its_numbers(tmp_path, monkeypatch):
    """The samples are called 1 to 14, and so are a regressor's values, in another order."""
    monkeypatch.chdir(tmp_path)
    table = prepared(DOORS["--design"], [str(i + 1) for i in range(N)]).assign(age=ORDER + 1)
    design = table[["age", "dose"]]
    frame = pd.read_csv("values.csv", index_col=0)
    expected = outcome(mmcdist.LinearModel(frame.to_numpy(), design.to_numpy(), contrast=[1, 0]))
    for options in ({}, {"header": False}, {"index": True}, {"header": ["0", "1"]}):
        test = DOORS["--design"].build(csv(design, **options))
        np.testing.assert_allclose(outcome(test), expected)


def test_a_design_may_have_more_samples_but_not_fewer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table, words = prepared(DOORS["--design"]), ["values.csv", "--term", "dose", "--design"]
    more = pd.concat([table, table[:1].assign(sample="P99")])
    assert "'P99'" in " ".join(built([*words, csv(more)])._design.description.notes)
    with pytest.raises(mmcdist.InputError, match=r"lacks samples.*'P01'.*--common-samples"):
        built([*words, csv(table[1:])])
    assert outcome(built([*words, "table.csv", "--common-samples"]))[0] == N - 1


@pytest.mark.parametrize("permuted", ["genotypes", "phenotypes", "covariates", "turned"])
def test_people_numbered_from_0_are_matched_by_number(permuted):
    rng, place = np.random.default_rng(2), {"chr": ["1"], "pos": [5]}
    given = {
        "phenotypes": pd.DataFrame(rng.normal(size=(1, N))),
        "genotypes": pd.DataFrame(rng.binomial(2, 0.4, (1, N))),
        "covariates": pd.DataFrame(rng.normal(size=(2, N))),
    }

    def statistic(phenotypes, genotypes, covariates):
        covariates = covariates if permuted == "turned" else covariates.T
        return outcome(mmcdist.CisQTL((phenotypes, place), (genotypes, place), covariates))

    name = permuted.replace("turned", "covariates")
    np.testing.assert_allclose(statistic(**given | {name: given[name][ORDER]}), statistic(**given))


@pytest.mark.parametrize(
    ("name", "words", "expected"),
    [
        (
            "--design",
            "values.csv --term dose --design table.csv",
            ["columns of values.csv are the samples", "The model's columns are dose, age."],
        ),
        (
            "--samples",
            "values.csv --formula ~dose*age --term dose:age --samples table.csv",
            ["table.csv has the columns sample, dose, age", "are Intercept, dose, age, dose:age."],
        ),
        (
            "covariates=",
            "traits.bed --genotypes calls.vcf --covariates table.csv",
            ["The genotypes name 14 people", "The covariates are dose, age."],
        ),
    ],
)
def test_a_dry_run_says_what_was_read_and_who_was_left_out(
    name, words, expected, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    table = prepared(DOORS[name])
    csv(table.assign(age=table.age.mask(table.index < 6)))
    said = " ".join(cli("run", *words.split(), "--dry-run", cwd=tmp_path).stderr.split())
    for sentence in [*expected, "column 'sample' of table.csv names the samples", "P05, P06."]:
        assert sentence in said


def test_images_sorted_as_text_or_given_twice_are_warned_of(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = prepared(DOORS["read_images"], [f"sub{i + 1}" for i in range(N)])
    paths = sorted(table.image)

    def said(test):
        return " ".join(test._design.description.warnings)

    def model(design):
        return built([*paths, "--design", design, "--term", "dose"])

    images = mmcdist.read_images(paths)
    assert "comes before sub2.nii" in said(model(csv(table[["dose", "age"]])))
    assert "sorted as text" in said(mmcdist.Correlation(images, table.dose.to_numpy()))
    assert "sorted as text" not in said(model(csv(table[["sample", "dose", "age"]])))
    assert not said(mmcdist.OneSample(images))
    assert not said(mmcdist.Correlation(mmcdist.read_images(list(table.image)), table.dose))
    Path("list.txt").write_text("\n".join([*paths, paths[0]]))
    for twice in mmcdist.read_images([*paths, paths[0]]), mmcdist.read_images("list.txt"):
        assert "sub1.nii" in said(mmcdist.TFCE(mmcdist.OneSample(twice)))


def test_the_row_numbers_of_a_sorted_design_name_no_samples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    door = DOORS["--design"]
    design = prepared(door, [f"S{i + 1}" for i in range(N)])[["dose", "age"]]
    expected = outcome(door.build(csv(design)))
    np.testing.assert_allclose(
        outcome(door.build(csv(design.set_axis(ORDER + 1), index=True))), expected
    )
    prepared(door, COUNTED)
    test = door.build(csv(design.set_axis(range(1, N + 1)), index=True))
    assert "If they only count the rows" in " ".join(test._design.description.warnings)


def test_ids_beside_data_without_names_are_no_regressor(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    design = prepared(DOORS["--design"])[["dose", "age"]]
    np.save("values.npy", pd.read_csv("values.csv", index_col=0).to_numpy())
    words = ["values.npy", "--term", "dose", "--design"]
    expected = outcome(built([*words, csv(design)]))
    test = built([*words, csv(design.assign(RID=4001 + ORDER, lipid=ORDER)), "--drop", "lipid"])
    np.testing.assert_allclose(outcome(test), expected)
    assert "RID is not in order" in " ".join(test._design.description.warnings)
    assert "Nothing matches" not in " ".join(test._design.description.notes)


def test_a_lone_contrast_may_be_called_after_its_column(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = csv(prepared(DOORS["--design"]).assign(one=1).rename(columns={"one": "(Intercept)"}))
    Path("limma.csv").write_text('"","dose"\n"dose",1\n"age",0\n"Intercept",0\n')
    tests = (built(["values.csv", "--design", path, "--term", x]) for x in ("limma.csv", "dose"))
    np.testing.assert_allclose(*map(outcome, tests))
