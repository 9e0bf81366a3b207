"""Rankings and gene sets in their usual forms. A refusal's remedy is tried too."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from support import built, cli

import mmcdist

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "ensembl": [f"ENSG{i:011}" for i in range(300)],
        "symbol": [f"Abc{i}x" for i in range(300)],
        "entrez": RNG.choice(np.arange(2, 900), 300, replace=False),
        "stat": RNG.normal(size=300).round(4),
    }
)
SCORES = TABLE.set_index("symbol").stat
PLACES = {f"set {k}": RNG.choice(300, 40, replace=False) for k in range(6)}
RNK = SCORES.to_csv(sep="\t", header=False)


def sets_of(column="symbol"):
    return {name: TABLE[column][places].tolist() for name, places in PLACES.items()}


def gmt(column="symbol", description=("na",)):
    lines = ([name, *description, *map(str, genes)] for name, genes in sets_of(column).items())
    return "".join("\t".join(line) + "\n" for line in lines)


def scores_of(test):
    return test._design.description.statistic.tolist()


EXPECTED = scores_of(mmcdist.GeneSets(SCORES, sets_of()))


def with_remedy(words, cause):
    """Have a command refused, and run it again with the flag that the message gives."""
    with pytest.raises(mmcdist.InputError, match=cause) as caught:
        built(words.split())
    flag = re.findall(r"(--[\w-]+ (?:'[^']*'|[^\s.,]+))", str(caught.value))[-1]
    return built([*words.split(), *shlex.split(flag)])


@pytest.mark.parametrize(
    "text",
    [
        RNK,
        "Treated against control\n" + RNK,
        "Treated against control\nsymbol\tt\n" + RNK,
        "gene\t2024\n" + RNK,
        RNK + "Total\t3.2\n",
        SCORES.rename_axis(None).rename(None).to_csv(),
        TABLE[["stat", "symbol"]].to_csv(index=False, header=False),
        TABLE[["ensembl", "symbol", "stat"]].sample(frac=1, random_state=0).to_csv(),
    ],
)
@pytest.mark.parametrize("name", ["x_txt", "x_rnk"])
def test_forms_of_a_ranking(files, name, text):
    files(**{name: text}, s_gmt=gmt())
    test = built([name.replace("_", "."), "--sets", "s.gmt"])
    assert (scores_of(test), len(test._spec.options["genes"])) == (EXPECTED, 300)


@pytest.mark.parametrize("table", [TABLE, TABLE.sort_values("stat", kind="stable")])
def test_row_numbers_are_no_entrez_ids(files, table):
    files(x_csv=table.to_csv(), s_gmt=gmt("entrez"))
    words = "x.csv --sets s.gmt --columns stat"
    assert scores_of(built(words.split())) == EXPECTED
    files(x_csv=table.drop(columns="entrez").to_csv())
    with pytest.raises(mmcdist.InputError, match=r"No column of x.csv holds.*'symbol'"):
        built(words.split())


def test_ids_that_look_like_row_numbers_can_be_named(files):
    lines = ("\t".join([name, "na", *map(str, places)]) for name, places in PLACES.items())
    files(
        x_csv=TABLE[["symbol", "stat"]].sort_values("stat", kind="stable").to_csv(),
        s_gmt="\n".join(lines),
    )
    assert scores_of(with_remedy("x.csv --sets s.gmt --columns stat", "row numbers")) == EXPECTED


def test_real_entrez_ids_need_no_header(files):
    ids = pd.Series(RNG.choice(10**5, 300, replace=False))
    sets = {name: ids[places].tolist() for name, places in PLACES.items()}
    files(x_csv=TABLE[["symbol", "stat"]].set_index(ids).to_csv())
    assert scores_of(mmcdist.GeneSets("x.csv", sets)) == EXPECTED


def test_two_columns_of_genes_are_refused(files):
    table = TABLE.assign(partner=TABLE.symbol[::-1].to_numpy())
    files(x_csv=table.to_csv(index=False), s_gmt=gmt())
    test = with_remedy("x.csv --sets s.gmt --columns stat", r"'symbol' \(\d+ match\), 'partner'")
    assert scores_of(test) == EXPECTED
    with pytest.raises(mmcdist.InputError, match="id_column='symbol'"):
        mmcdist.GeneSets(table, sets_of(), columns="stat")
    assert (
        scores_of(mmcdist.GeneSets(table, sets_of(), columns="stat", id_column="symbol"))
        == EXPECTED
    )


def test_rankings_stacked_by_cluster(files):
    table = pd.concat([TABLE.assign(kind="T cell"), TABLE[::2].assign(kind="B", stat=1.5)])
    files(x_csv=table.to_csv(), s_gmt=gmt())
    words = "x.csv --sets s.gmt --columns stat"
    assert scores_of(with_remedy(words, "a ranking for each kind")) == EXPECTED
    assert (
        scores_of(mmcdist.GeneSets(table, sets_of(), columns="stat", where={"kind": "T cell"}))
        == EXPECTED
    )
    with pytest.raises(mmcdist.InputError, match=r"has kind 'NK'.*'T cell', 'B'"):
        built([*words.split(), "--where", "kind=NK"])


@pytest.mark.parametrize(("way", "kept"), [("largest", -9), ("mean", -2), ("first", 1)])
def test_genes_with_several_scores(files, way, kept):
    files(x_rnk="Abc0x\t1\n" + RNK.partition("\n")[2] + "Abc0x\t-9\nAbc0x\t2\n", s_gmt=gmt())
    with_remedy("x.rnk --sets s.gmt", "several scores: Abc0x")
    spec = built(["x.rnk", "--sets", "s.gmt", "--duplicates", way])._spec
    assert spec.arrays["scores"][spec.options["genes"].index("Abc0x")] == kept


LONG = pd.DataFrame([(k, x) for k, v in sets_of().items() for x in v], columns=["term", "gene"])
GMX = pd.DataFrame({name: ["na", *genes] for name, genes in sets_of().items()})


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("s_gmx", GMX.to_csv(sep="\t", index=False)),
        ("s_txt", GMX.to_csv(sep="\t", index=False)),
        ("s_txt", gmt(description=[""]).replace("x\t", "x,0.5\t").replace("x\n", "x,1.0\n")),
        ("s_csv", LONG.to_csv()),
        ("s_tsv", LONG.iloc[:, ::-1].to_csv(sep="\t", index=False, header=False)),
    ],
)
def test_forms_of_sets(files, name, text):
    files(**{name: text}, x_rnk=RNK)
    assert scores_of(built(["x.rnk", "--sets", name.replace("_", ".")])) == EXPECTED


def test_a_gmt_with_no_descriptions_keeps_each_first_gene(files):
    everything = "\t".join(["all", "Abc1x", *TABLE.symbol]) + "\n"
    files(s_gmt=gmt(description=[]) + everything)
    assert scores_of(mmcdist.GeneSets(SCORES, "s.gmt"))[:-1] == EXPECTED


def test_frames():
    regulons = LONG.set_axis(["source", "target"], axis=1).assign(weight=1.0)
    regulons["source"] = regulons.source.str.replace(r"set (\d)", r"Abc\1x", regex=True)
    for scores, sets in [(SCORES.reset_index(), sets_of()), (SCORES, regulons), (SCORES, LONG)]:
        assert scores_of(mmcdist.GeneSets(scores, sets)) == EXPECTED


def test_ensembl_versions_are_named_as_the_cause(files):
    files(
        x_csv=TABLE.assign(ensembl=TABLE.ensembl + ".12").to_csv(index=False), s_gmt=gmt("ensembl")
    )
    with pytest.raises(mmcdist.InputError, match="Ensembl's version"):
        built(["x.csv", "--sets", "s.gmt", "--columns", "stat"])


@pytest.mark.parametrize("date", ["1-Mar", "Sep-02", "2024-03-01", "01/03/2024", "45352"])
def test_names_that_excel_turned_into_dates(date):
    with pytest.warns(mmcdist.RunWarning, match=f"turned into dates \\({date}\\)"):
        mmcdist.run(mmcdist.GeneSets(SCORES.rename({"Abc7x": date}), sets_of()), max_rounds=0)
    genes = SCORES.rename({"Abc7x": "SEPT2", "Abc8x": "MARCH1", "Abc9x": "Oct4"})
    assert not mmcdist.GeneSets(genes, sets_of())._design.description.warnings


def test_a_table_of_deseq2_gets_its_statistic_suggested(files):
    table = TABLE[["symbol"]].assign(baseMean=abs(TABLE.stat) + 1.5, stat=TABLE.stat, padj=0.5)
    files(x_csv=table.to_csv(index=False), s_gmt=gmt())
    with pytest.raises(mmcdist.InputError, match="--columns, such as 'stat'"):
        built(["x.csv", "--sets", "s.gmt"])


def test_the_dry_run(files):
    files(x_csv=TABLE.to_csv(), s_gmt=gmt())
    said = cli("run", "x.csv", "--sets", "s.gmt", "--columns", "stat", "--dry-run").stderr
    matched = len(set().union(*sets_of().values()))
    assert "'symbol' names the genes and 'stat' scores them" in said
    assert f"Of the list's 300 genes, {matched} are among" in said
    assert "The hypotheses begin with set 0, set 1" in said


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 2"])
@pytest.mark.parametrize("header", ["gene", "gene name"])
def test_a_faulty_first_score_makes_no_header(files, header, cell):
    gene = sets_of()["set 0"][0]
    files(x_txt=f"{header}\tscore\n{gene}\t{cell}\n{RNK}", s_gmt=gmt())
    with pytest.raises(mmcdist.InputError, match=f"line 2.*{cell}"):
        built(["x.txt", "--sets", "s.gmt"])
