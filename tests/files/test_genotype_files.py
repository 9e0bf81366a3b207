"""Genotypes as plink2 and bcftools write them, against plink2's own table of the same."""

import gzip
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from genotype_study import IS_MALE, PEOPLE, imputed_records, phenotypes, vcf_text

import mmcdist
from mmcdist._data.genotypes import Genotypes
from mmcdist._designs.qtl_inputs import genotypes_of
from mmcdist._errors import InputError
from mmcdist._io import read_dataset

pytestmark = pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")


@pytest.fixture(scope="module")
def shell(program):
    def shell(commands, folder="."):
        for command in commands.split("; "):
            name, *words = command.split()
            words += ["--threads", "1", "--memory", "640"] * (name == "plink2")
            subprocess.run([program(name), *words], cwd=folder, check=True, capture_output=True)

    return shell


@pytest.fixture(scope="module")
def written(shell, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "first.vcf").write_text(vcf_text(imputed_records()))
    sexes = pd.DataFrame({"#IID": PEOPLE, "SEX": 2 - IS_MALE})
    sexes.to_csv(folder / "sex.txt", sep="\t", index=False)
    shell(
        "plink2 --vcf first.vcf dosage=DS --update-sex sex.txt --split-par hg38 --make-pgen "
        "--out dosages; plink2 --pfile dosages --make-pgen erase-dosage --out calls; "
        "plink2 --pfile dosages --export A --out dosages; "
        "plink2 --pfile calls --export A --out calls; "
        "plink2 --pfile dosages --export vcf vcf-dosage=DS --out ds",
        folder,
    )
    return folder


@pytest.fixture
def study(written, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(written, tmp_path / "study"))


def read(path):
    """Give the genotypes as people by variants, and the summary's notes."""
    notes = []
    source, variants, people = genotypes_of(path, notes)
    values = Genotypes(source, variants, np.arange(len(people))).read(slice(0, variants.lines.size))
    names = [variants.name_and_allele(i)[0] for i in range(len(values))]
    return pd.DataFrame(values.T, people, names), " ".join(notes)


DOSAGES = "plink2 --pfile dosages --out x"
CALLS = "plink2 --pfile calls --out x"
FORMS = [
    ("dosages", "x.pgen", f"{DOSAGES} --make-pgen"),
    ("dosages", "x.pgen", f"{DOSAGES} --make-bpgen"),
    ("dosages", "x.pgen", f"{DOSAGES} --make-pgen --output-chr chrM"),
    ("dosages", "x.vcf", f"{DOSAGES} --export vcf vcf-dosage=DS"),
    ("dosages", "x.vcf", f"{DOSAGES} --export vcf vcf-dosage=DS-force --output-chr 26"),
    ("dosages", "x.vcf", f"{DOSAGES} --export vcf-4.2 vcf-dosage=HDS-force"),
    ("dosages", "x.vcf.gz", f"{DOSAGES} --export vcf bgz vcf-dosage=HDS"),
    ("dosages", "x.bcf", f"{DOSAGES} --export bcf vcf-dosage=DS"),
    ("dosages", "x.bcf", "bcftools view ds.vcf -Ou -o x.bcf"),
    ("dosages", "x.bcf", "bcftools view ds.vcf -Ob -o x.bcf; bcftools index x.bcf"),
    ("dosages", "x.vcf.gz", "bcftools view first.vcf -Oz -o x.vcf.gz; tabix x.vcf.gz"),
    ("calls", "x.bed", f"{CALLS} --make-bed"),
    ("calls", "x.bed", f"{CALLS} --make-bed --output-chr 26"),
    ("calls", "x.pgen", f"{CALLS} --make-pgen"),
    ("calls", "x.bcf", f"{CALLS} --export bcf"),
    ("calls", "x.vcf.gz", f"{CALLS} --export vcf bgz; bcftools index x.vcf.gz"),
    ("calls", "x.vcf", f"{DOSAGES} --export vcf vcf-dosage=GP"),
]


@pytest.mark.parametrize(("kind", "name", "commands"), FORMS)
def test_each_form_is_read_as_plink_reads_it(kind, name, commands, study, shell, capfd):
    shell(commands)
    table = pd.read_csv(f"{kind}.raw", sep="\t", index_col="IID").iloc[:, 5:]
    expected = 2 - table.rename(columns=lambda x: x.removesuffix("_A")).rename_axis(None)
    found, notes = read(name)
    pd.testing.assert_frame_equal(found[expected.columns], expected.astype(float), atol=3e-4)
    assert ("not their probabilities (GP)" in notes) == ("GP" in commands)
    sites = pd.DataFrame([x[:2] for x in imputed_records()], columns=["chr", "pos"])
    ours, theirs = (
        mmcdist.run(mmcdist.CisQTL(phenotypes(), x, window=2000), seed=1, max_rounds=1).to_frame()
        for x in (name, (expected.T, sites))
    )
    assert ours.variants.tolist() == [6, 12, 6, 6]
    columns = ["best_variant", "distance", "slope", "maf"]
    pd.testing.assert_frame_equal(ours[columns], theirs[columns], atol=1e-3)
    assert not capfd.readouterr().err


NAN = np.nan


@pytest.mark.parametrize("ending", ["", ".gz"])
@pytest.mark.parametrize(
    ("chromosome", "fields", "cells", "expected", "words"),
    [
        ("1", "GT:DS", "0/1 1/1:. ./.:0.4 ./.", [1, 2, 0.4, NAN], "call where there is none"),
        ("1", "GT:DS", "0/1:-1 ./.:-9 0/0:-0.001 1/1:1.9", [1, NAN, 0, 1.9], "negative DS, at 1 "),
        ("1", "DS", "-1 . 0.5 2", [NAN, NAN, 0.5, 2], "negative DS, at 1 "),
        ("1", "GT:DS", "0/0:1.9,0.1 1/1:0,2 0/1 1:0.2,0.8", [0.1, 2, 1, 1.6], "ALT's was used"),
        ("1", "GT:DS", ".:0.9 0/1:1 0/0:0 0/0:0", [0.9, 1, 0, 0], ""),
        ("X", "GT:DS", ".:0.3 1:0.9 0/1:0.9 1", [0.6, 1.8, 0.9, 2], "haploid dosage is doubled"),
        ("X", "GT:DS", ".:1.3 1:0.9 .:0.5 0", [1.3, 1.8, 0.5, 0], ""),
        ("X", "GT:DS", "0:0.1 1:1.9 0/1:0.9 1:2", [0.1, 1.9, 0.9, 2], ""),
        ("X", "DS", "0.1 1 0 2", [0.1, 1, 0, 2], "who has one X"),
        ("1", "GT", "0/0/0/1 0/1/1/1 0/./1/1 0/1", [0.5, 1.5, NAN, 1], "more than two alleles"),
        ("1", "GT:DS", "0/0/1/1:2.2 1/1/1/1 .:3 0/1:1", [1.1, 2, 1.5, 1], "more than two alleles"),
    ],
)
def test_odd_cells(chromosome, fields, cells, expected, words, ending, tmp_path, shell):
    record = chromosome, 5, fields, cells.split()
    (tmp_path / "x.vcf").write_text(vcf_text([record], "abcd", "R" if "," in cells else "A"))
    if ending:
        shell("bgzip x.vcf; tabix x.vcf.gz", tmp_path)
    found, notes = read(tmp_path / f"x.vcf{ending}")
    np.testing.assert_array_equal(found.v0, expected)
    assert words in notes
    assert ("negative" in notes) == ("negative" in words)


def test_two_dosages_for_one_allele_are_refused(tmp_path, shell):
    (tmp_path / "x.vcf").write_text(vcf_text([("1", 5, "GT:DS", ["0/1:0.1,0.9"])], "a", "."))
    with pytest.raises(InputError, match=r"DS has 2 values.*annotate -x FORMAT/DS"):
        read(tmp_path / "x.vcf")
    shell("bcftools annotate -x FORMAT/DS x.vcf -o y.vcf", tmp_path)
    assert read(tmp_path / "y.vcf")[0].v0.tolist() == [1]


def test_failed_filters_are_kept_and_the_advice_removes_them(study, shell, capfd):
    records = [(*x, ["PASS", ".", "LowQual;q10"][i % 3]) for i, x in enumerate(imputed_records())]
    Path("x.vcf").write_text(vcf_text(records))  # whose header doesn't declare them
    shell(
        "plink2 --vcf x.vcf --make-pgen --out x; plink2 --pfile x --var-filter --make-pgen --out y"
    )
    shell("bcftools view -f PASS,. x.vcf -o y.vcf")
    for ending in ("vcf", "pgen"):
        found, notes = read(f"x.{ending}")
        assert found.shape[1] == 30
        assert "Kept 10 variants whose FILTER is not PASS (LowQual, q10)" in notes
        found, notes = read(f"y.{ending}")
        assert found.shape[1] == 20
        assert "FILTER" not in notes
    assert not capfd.readouterr().err


@pytest.mark.parametrize(
    ("name", "commands"),
    [
        ("ds.vcf", ""),
        ("plain.vcf.gz", ""),
        ("x.vcf.gz", "bcftools view ds.vcf -Oz -o x.vcf.gz"),
        ("x.vcf.gz", "bcftools view ds.vcf -Oz -o x.vcf.gz; tabix x.vcf.gz"),
        ("x.bcf", "bcftools view ds.vcf -Ob -o x.bcf"),
        ("x.bcf", "bcftools view ds.vcf -Ou -o x.bcf"),
        *((f"x.{ending}", f"{CALLS} --make-bed") for ending in ("bed", "bim", "fam")),
        *((f"dosages.{ending}", "") for ending in ("pgen", "pvar", "psam")),
        ("calls.pgen", ""),
    ],
)
def test_a_file_that_ends_early_is_refused(name, commands, study, shell, capfd):
    Path("plain.vcf.gz").write_bytes(gzip.compress(Path("ds.vcf").read_bytes()))
    if commands:
        shell(commands)
    whole = Path(name).read_bytes()
    read(name)
    for size in [len(whole) - 28, *np.linspace(20, len(whole) - 9, 25).astype(int)]:
        # A VCF that lacks only whole lines, or its last person's DS, may be all that was written.
        if name == "ds.vcf" and b"\n" in whole[size - 1 : size + 9]:
            continue
        Path(name).write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"cut short|no whole VCF header"):
            read(name)
    assert not capfd.readouterr().err


def test_a_last_line_without_its_break(tmp_path):
    text = vcf_text([("1", 5, "GT", ["0/0", "1/1", "0/1"])], "abc")
    (path := tmp_path / "x.vcf").write_text(text[:-1])
    assert "ends without a line break" in read(path)[1]
    path.write_text(text + "\n")
    assert read(path)[0].v0.tolist() == [0, 2, 1]
    for lost in range(2, 30):
        path.write_text(text[:-lost])
        with pytest.raises(InputError, match="cut short"):
            read(path)


@pytest.mark.parametrize(("name", "flag"), [("x.vcf.gz", "-t"), ("x.vcf.gz", ""), ("x.bcf", "")])
@pytest.mark.parametrize("earlier", ["-t 1", "-t X", "-s P0,P1"])
def test_a_stale_index_is_named(name, flag, earlier, study, shell, capfd, recwarn):
    form = "-Ob" if name == "x.bcf" else "-Oz"
    shell(f"bcftools view first.vcf {earlier} {form} -o {name}; bcftools index {flag} {name}")
    shell(f"bcftools view first.vcf {form} -o {name}")
    remedy = f"bcftools index -f {flag}".strip()
    with pytest.raises(InputError, match=rf"index of .* doesn't fit it.*{remedy}\.$"):
        read(name)
    shell(f"{remedy} {name}")
    pd.testing.assert_frame_equal(read(name)[0], read("first.vcf")[0])
    assert not capfd.readouterr().err
    assert not recwarn.list


def test_plinks_text_files_without_headers_and_with_repeated_ids(study, shell):
    expected = read("dosages.pgen")[0].set_axis([f"F{i // 2}_{i % 2 + 1}" for i in range(42)])
    lines = "".join(f"{name.replace('_', ' ')} 0 0 1 -9\n" for name in expected.index)
    variants = pd.read_csv("dosages.pvar", sep="\t", comment="#", header=None).assign(cm=0)
    for header, order in [
        ("", [0, 2, 1, 4, 3]),
        ("#FID IID PAT MAT SEX Y\n", [0, 2, "cm", 1, 4, 3]),
    ]:
        Path("dosages.psam").write_text(header + lines)
        variants[order].to_csv("dosages.pvar", sep=" ", header=False, index=False)
        pd.testing.assert_frame_equal(read("dosages.pgen")[0], expected)
    shell(f"{DOSAGES} --make-bed")
    assert (
        list(read("x.bed")[0].index)
        == list(read_dataset(Path("x.bed")).samples)
        == [*expected.index]
    )


@pytest.mark.parametrize("name", ["x.bim", "dosages.pvar"])
def test_positions_as_r_and_spreadsheets_write_them(name, study, shell):
    shell(f"{CALLS} --make-bed")
    text = Path(name).read_text()
    Path(name).write_text(text.replace("\t100000\t", "\t1e+05\t").replace("v0", '"v0"'))
    variants = genotypes_of(name, []).variants
    assert (variants.positions[0], variants.name_and_allele(0)) == (100_000, ["v0", "G"])
    for spelt in ("100 000", "100.000", "100,000"):
        Path(name).write_text(text.replace("\t100000\t", f"\t{spelt}\t"))
        with pytest.raises(InputError, match=r"too many fields|position of 'v0'"):
            read(name)


def test_a_packed_pvar_is_unpacked_as_advised(study, shell):
    shell(f"{DOSAGES} --make-pgen vzs")
    with pytest.raises(InputError, match="Run plink2 --zst-decompress") as refusal:
        read("x.pgen")
    subprocess.run(str(refusal.value).partition("Run ")[2].split(), check=True)
    pd.testing.assert_frame_equal(read("x.pgen")[0], read("dosages.pgen")[0])


@pytest.mark.parametrize(
    ("of_genes", "of_variants", "counts", "words"),
    [
        ("1 X Y chrM", "1 23 24 25 26", [1, 2, 1, 1], "Took chromosome 23, 25 for X"),
        ("chrX", "X Y XY", [2], "Took chromosome XY for X"),
        ("23 26", "X MT", [1, 1], "Took chromosome 26 for MT"),
        ("X", "PAR2 1", [1], "Took chromosome PAR2 for X"),
        ("1 X", "1 23 29", [1, 0], "no chromosome X"),  # cattle
        ("23 29 X", "23", [1, 0, 0], ""),
        ("23 25 26 X MT", "23 25 26", [1, 1, 1, 0, 0], ""),  # sheep
        ("1 24", "1 23 X Y", [1, 0], ""),
        ("1 23 25 MT", "1 23 25", [1, 1, 1, 0], ""),  # zebrafish
        ("1 25", "1 23", [1, 0], "No phenotype lies on the genotypes' chromosome 23"),
        ("19 X", "19 20", [1, 0], "no chromosome X"),  # mice
    ],
)
def test_chromosomes_by_their_other_names(of_genes, of_variants, counts, words):
    genes, sites = (pd.DataFrame({"chr": x.split(), "pos": 9}) for x in (of_genes, of_variants))
    calls = np.random.default_rng(0).binomial(2, 0.4, (len(sites), len(PEOPLE)))
    spec = mmcdist.CisQTL(phenotypes(genes), (calls, sites))._spec
    assert np.diff(spec.arrays["windows"]).ravel().tolist() == counts
    notes = " ".join(spec.options["notes"])
    assert words in notes
    assert ("Took" in notes) == ("Took" in words)


def test_an_indexed_vcf_whose_xy_lies_at_both_ends_of_x(study, shell):
    records = [x for x in imputed_records() if x[0] == "X"]
    ends = [("XY", *x[1:]) for x in records[:6] + records[12:]]
    Path("x.vcf").write_text(vcf_text(records[6:12] + ends))
    shell("bgzip x.vcf; tabix x.vcf.gz")
    found, expected = (
        mmcdist.run(mmcdist.CisQTL(phenotypes(), x, window=2000), seed=1, max_rounds=1).to_frame()
        for x in ("x.vcf.gz", "first.vcf")
    )
    columns = ["variants", "distance", "statistic"]
    pd.testing.assert_frame_equal(found[columns][1:3], expected[columns][1:3])
