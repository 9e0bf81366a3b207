"""Files as standard tools write them. Each case in data/files has a plain twin."""

import gzip
import json
import os
import random
import resource
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse, stats
from support import MMCDIST, built, cli, names_of, values_of

import mmcdist
from mmcdist._errors import InputError
from mmcdist._io import limits, read_dataset

FILES = Path(__file__).parents[1] / "data" / "files"
CASES = {
    path.parent.name: json.loads(path.read_text()) for path in sorted(FILES.glob("*/case.json"))
}


# The cases that may be refused and are, with the cause that they must name.
REFUSED = {
    "dbf_values": "dBase table.*geopandas",
    "seurat_all_markers": "a ranking for each cluster.*--where cluster=0",
    "somascan_adat": "SomaScan.*read_adat",
}
# Their sites have codes, and their twins' have names.
RENAMED = ["gal_key_column_later", "gal_key_column_silent", "gwt_neighbors"]


@pytest.mark.filterwarnings("ignore:The design is too small")
@pytest.mark.parametrize("name", CASES)
def test_each_case_gives_its_twins_result(name, monkeypatch):
    monkeypatch.chdir(FILES / name)
    words = CASES[name]["args"]
    if name in REFUSED:
        assert CASES[name]["may_refuse"]
        with pytest.raises(InputError, match=REFUSED[name]):
            built(words)
        if name != "seurat_all_markers":
            return
        words = [*words, "--where", "cluster=0"]
    result, twin = (mmcdist.run(built(x), seed=1) for x in (words, CASES[name]["clean_args"]))
    tables = (x.to_frame().iloc[:, int(name in RENAMED) :] for x in (result, twin))
    pd.testing.assert_frame_equal(*tables, rtol=1e-6)
    assert f"There are {len(twin.to_frame())} hypotheses. " in str(result)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        (
            "annotation_as_sample_without_sheet",
            "1 column (annotations, not samples): 'Entrez_Gene_Id'",
        ),
        ("htseq_summary_rows", "5 rows (summaries, not features): '__no_feature'"),
        ("cohort_sheet_mismatch", "2 samples that the matrix lacks"),
        ("proteomics_prefixed_columns", "2 rows marked as decoy"),
        ("freesurfer_global_columns", "3 rows or columns that --drop names"),
        ("table_as_own_sheet", "2 columns in use to describe the samples: 'case', 'age'"),
    ],
)
def test_the_summary_says_what_was_left_out(name, words, monkeypatch):
    monkeypatch.chdir(FILES / name)
    assert f"Left out {words}" in " ".join(built(CASES[name]["args"])._design.description.notes)


@pytest.fixture
def read(tmp_path):
    def read(data, sheet=None, *, sheet_name="sheet.csv", **options):
        (tmp_path / "data.txt").write_text(data)
        (tmp_path / sheet_name).write_text(sheet or "")
        return read_dataset(tmp_path / "data.txt", sheet and tmp_path / sheet_name, **options)

    return read


@pytest.mark.parametrize(
    ("header", "listed"),
    [
        ("/a/s1/s1.bam,/a/s10/s10.bam,/b/s2/s2.bam", "s2,s10,s1"),
        (r"D:\raw\s1.raw,D:\raw\s10.raw,D:\raw\s2.raw", "s2,s10,s1"),
        ("star/s1/Aligned.bam,star/s10/Aligned.bam,star/s2/Aligned.bam", "s2,s10,s1"),
        ("TPM_s1_v2,TPM_s10_v2,TPM_s2_v2", "s2,s10,s1"),
        ("s1,s10,s2", "cel/s2.CEL.gz,cel/s10.CEL.gz,cel/s1.CEL.gz"),
        ("bam/s1.bam,bam/s10.bam,bam/s2.bam", "fq/s2.fastq.gz,fq/s10.fastq.gz,fq/s1.fastq.gz"),
        ("Sample1,Sample10,Sample2", "2,10,1"),
    ],
)
def test_names_match_through_paths_and_shared_affixes(read, header, listed):
    sheet = "id,x\n" + "".join(
        f"{name},{x}\n" for name, x in zip(listed.split(","), "210", strict=True)
    )
    dataset = read(f"gene,Length,{header}\ng,900,1,2,3\nh,800,4,5,6\n", sheet)
    assert dataset.column("x", "numbers").tolist() == [0, 1, 2]
    assert values_of(dataset).tolist() == [[1, 2, 3], [4, 5, 6]]


def test_what_is_ambiguous_is_refused(read):
    sheet = "id,x\nK1,a\nK2,b\n"
    with pytest.raises(InputError, match=r"several ways.*--columns 'LFQ intensity \*'"):
        read("id,Peptides K1,Peptides K2,LFQ intensity K1,LFQ intensity K2\np,1,2,3,4\n", sheet)
    with pytest.raises(InputError, match="No sample"):  # row numbers are no names
        read("gene,s1,s2\ng,1,2\n", "id,n\na,2\nb,1\n")
    with pytest.raises(InputError, match="'K1' has x 'a', but 'b'"):
        read("gene,K1,K2\ng,1,2\n", sheet + "K1,b\n", used=["x"])
    with pytest.raises(InputError, match="unclear which"):
        read("gene,a,b\ng,1,2\n", "2 2 1\n# A B\n1 0\n", sheet_name="x.cls")
    with pytest.raises(InputError, match="several values for 'g' in 's'"):
        read("f,s,v\ng,s,1\ng,s,2\n", long=["f", "s", "v"])
    with pytest.raises(InputError, match="--long"):
        read("s,f,arm,v\ns1,g,a,1\ns1,h,a,2\ns2,g,b,3\ns2,h,b,4\n", used=["arm"])


def test_a_column_or_row_in_use_is_never_tested(read):
    rows = read("x,y,target\n0.5,1.5,0\n2.5,3.5,1\n4.5,5.5,1\n", used=["target"])
    assert (names_of(rows), rows.column("target", "numbers").tolist()) == (["x", "y"], [0, 1, 1])
    both = read("id,age,x\na,30,1.5\nb,40,2.5\n", "id,arm\nb,u\na,v\n", used=["arm", "age"])
    assert (names_of(both), both.column("age", "numbers").tolist()) == (["x"], [30, 40])
    last = read("gene,a,b,c\ng,1,2,3\nDose,5,0,7\n", used=["dose"])
    assert (names_of(last), last.column("dose", "numbers").tolist()) == (["g"], [5, 0, 7])


def test_geo_and_plink_bring_their_own_sheets(read):
    series = FILES / "geo_series_matrix" / "GSE0_series_matrix.txt.gz"
    genotypes = ["ctrl"] * 4 + ["drug"] * 4
    assert read_dataset(series).column("genotype", "labels").tolist() == genotypes
    text = gzip.decompress(series.read_bytes()).decode()
    assert read("gene,drug rep4,ctrl rep0\ng,1,2\n", text, common_samples=True).column(
        "genotype", "labels"
    ).tolist() == ["drug", "ctrl"]
    with pytest.raises(InputError, match="cut short"):
        read(text.rpartition("!")[0])
    people = read("FID IID PAT MAT SEX PHENOTYPE rs1_A\nf 1 0 0 0 2 1\ng 1 0 0 1 -9 NA\n")
    assert people.column("PHENOTYPE", "labels").to_dict() == {"f_1": "2", "g_1": None}
    assert people.column("SEX", "labels").tolist() == [None, "1"]


def test_blanks_that_may_be_zeros(read):
    text = "taxon,a,b,c\nx,,5,\ny,3,,\n"
    assert "If they mean 0, use --missing-as-zero" in read(text).left_out[0]
    assert values_of(read(text, missing_as_zero=True)).tolist() == [[0, 5, 0], [3, 0, 0]]
    assert not read(text.replace("5", "0")).left_out


def test_cell_ranger_keeps_genes_and_reads_version_2(tmp_path):
    folder = shutil.copytree(FILES / "tenx_mtx" / "matrix", tmp_path / "matrix")
    lines = gzip.decompress((folder / "features.tsv.gz").read_bytes())
    (folder / "features.tsv.gz").write_bytes(
        lines.replace(b"Gene Expression", b"Antibody Capture", 2)
    )
    assert len(names_of(read_dataset(folder))) == 4
    assert len(names_of(read_dataset(folder, layer="Antibody Capture"))) == 2
    with (
        h5py.File(FILES / "tenx_h5" / "matrix.h5") as new,
        h5py.File(tmp_path / "old.h5", "w") as old,
    ):
        for name in ("barcodes", "data", "indices", "indptr", "shape", "features/id"):
            old[f"hg19/{name.replace('features/id', 'genes')}"] = new["matrix"][name][...]
    expected = pd.read_csv(FILES / "tenx_h5" / "clean.csv", index_col=0)
    np.testing.assert_array_equal(values_of(read_dataset(tmp_path / "old.h5")), expected)


def test_results_on_standard_output_stay_whole_in_any_locale(tmp_path):
    plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [
        *MMCDIST,
        "run",
        "table.csv",
        "--group",
        "arm",
        "--alpha",
        "0.5",
        "--out",
        "/dev/stdout",
    ]
    with (tmp_path / "out.csv").open("w") as file:
        options = {"cwd": FILES / "group_in_table", "env": plain, "timeout": 200, "text": True}
        done = subprocess.run(command, stdout=file, stderr=subprocess.PIPE, **options)
    assert "Benjamini-Hochberg" in done.stderr
    assert pd.read_csv(tmp_path / "out.csv").hypothesis.tolist() == [
        f"met1{i}" for i in range(1, 7)
    ]


def huge_h5(path):
    with h5py.File(path, "w") as file:
        for name, size in {"features/id": 10**6, "barcodes": 10**6, "data": 10**11}.items():
            file.create_dataset(f"matrix/{name}", (size,), "i4", chunks=(1000,))


def huge_old_h5ad(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("X", (10**6, 10**5), "f4", chunks=(10, 10))


HUGE = {
    "x.gct": "#1.2\n9000000\t9000\nName\tDescription\ta\ng\tna\t1\n",
    "x.mtx": "%%MatrixMarket matrix coordinate real general\n1000000 1000000 90000000000\n1 1 1\n",
    "y.mtx": "%%MatrixMarket matrix array real general\n1000000 1000000\n1\n",
    "long.csv": "f,s,v\n" + "".join(f"f{i},s{i},1\n" for i in range(50_000)),
    "x.h5": huge_h5,
    "x.h5ad": huge_old_h5ad,
}


@pytest.mark.parametrize("name", HUGE)
def test_a_huge_file_is_refused_under_a_memory_cap(name, tmp_path):
    HUGE[name](tmp_path / name) if callable(HUGE[name]) else (tmp_path / name).write_text(
        HUGE[name]
    )
    flags = ["--test", "one-sample", *["--long", "f", "s", "v"] * (name == "long.csv")]
    done = cli(
        "run",
        name,
        *flags,
        cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31)),
    )
    assert done.returncode == 2
    assert "past the limit of 2,000,000,000 values" in done.stderr


@pytest.mark.parametrize("name", ["geo_series_matrix", "plink_raw", "featurecounts", "gct_cls"])
def test_text_formats_keep_the_limit_on_values(name, monkeypatch):
    monkeypatch.chdir(FILES / name)
    monkeypatch.setitem(limits.LIMITS, "values", 47)
    with pytest.raises(InputError, match="limit of 47 values"):
        built(CASES[name]["args"])


PIECES = [
    b"",
    b"\t",
    b"\n",
    b",",
    b" ",
    b'"',
    b"#",
    b"!",
    b"-1",
    b"9" * 12,
    b"NA",
    b"1e999",
    b"\xff",
    b"\0",
]


def damaged(content, rng):
    lines, at = content.splitlines(keepends=True), rng.randrange(len(content))
    i, j = rng.randrange(len(lines)), rng.randrange(len(lines))
    return rng.choice(
        [
            content[:at],
            content[:at] + rng.choice(PIECES) + content[at + rng.choice([0, 1, 1, 5]) :],
            content.replace(content[at : at + 1], rng.choice(PIECES)),
            b"".join(lines[:i] + lines[i + 1 :]),
            b"".join([*lines[:i], lines[j], *lines[i:]]),
            b"".join(lines[:i]),
        ]
    )


@pytest.mark.parametrize(
    "name", [name for name in CASES if "h5" not in name and name not in REFUSED]
)
def test_damage_gives_a_test_or_an_input_error(name, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FILES / name, tmp_path / name))
    words, rng, outcomes = CASES[name]["args"], random.Random(name), set()
    files = [f for w in words for f in [Path(w), *Path(w).glob("*")] if f.is_file()]
    for _ in range(int(os.environ.get("MMCDIST_TEST_CASES", "1000")) // 10):
        file = rng.choice(files)
        original, is_packed = file.read_bytes(), file.suffix == ".gz"
        content = damaged(gzip.decompress(original) if is_packed else original, rng)
        file.write_bytes(gzip.compress(content) if is_packed else content)
        try:
            outcomes.add(built(words)._design.description.m > 0)
        except InputError as error:
            outcomes.add("refused")
            # A failure of our own code would be worded as damage, but is a fault.
            cause = error.__cause__
            assert not isinstance(
                cause, LookupError | TypeError | AttributeError | AssertionError
            ), content
        file.write_bytes(original)
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize("form", [np.asarray, sparse.coo_array])
def test_matrix_market_agrees_with_scipys_writer(form, tmp_path):
    values = np.random.default_rng(0).normal(size=(40, 7)).clip(0)
    io.mmwrite(tmp_path / "x.mtx", form(values), comment="a comment", precision=17)
    np.testing.assert_array_equal(values_of(read_dataset(tmp_path / "x.mtx")), values)


@pytest.mark.parametrize("form", ["dense", "sparse", "mostly zeros"])
def test_counts_of_uneven_depth(form, tmp_path):
    rng, depth = np.random.default_rng(0), np.repeat([1, 3], 8)
    counts = rng.poisson(rng.lognormal(-2 if form == "mostly zeros" else 3, 2, (400, 1)) * depth)
    if form == "dense":
        np.save(path := tmp_path / "counts.npy", counts)
    else:
        io.mmwrite(path := tmp_path / "counts.mtx", sparse.coo_array(counts))
    assert "use --normalize" in read_dataset(path).left_out[0]
    whole = counts[counts.all(axis=1)]
    factors = np.median(whole / stats.gmean(whole, axis=1, keepdims=True), axis=0)
    if form == "mostly zeros":
        factors = counts.sum(axis=0) / np.median(counts.sum(axis=0))
    dataset = read_dataset(path, normalize=True)
    np.testing.assert_allclose(values_of(dataset), np.log2(1 + counts / factors), rtol=1e-3)
    assert ("totals" in dataset.left_out[0]) == (form == "mostly zeros")
    found = (mmcdist.run(mmcdist.TwoSample(x, depth), seed=1) for x in (counts, dataset))
    assert [result.rejected.size > 20 for result in found] == [True, False]


def test_other_values_are_not_taken_for_counts(read, tmp_path):
    rng = np.random.default_rng(0)
    for values in (rng.binomial(2, [0.1, 0.5], (200, 2)), rng.random((200, 2)) * [200, 900]):
        np.save(tmp_path / "x.npy", values)
        assert not read_dataset(tmp_path / "x.npy").left_out
    with pytest.raises(InputError, match="--normalize is for counts"):
        read("gene,a,b\ng,1,-2\n", normalize=True)
