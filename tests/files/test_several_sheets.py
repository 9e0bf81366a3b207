"""PLINK's sheets, sheets that are joined, chosen rows, and formats that are refused by name."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import built, cli, names_of, values_of

from mmcdist._errors import InputError
from mmcdist._io import read_dataset

STUDY = Path(__file__).parents[1] / "data" / "files" / "plink_sheet_missing_code"
MATRIX = "id,symbol,kind,a,b,c,d\ne1,g1,coding,1,2,3,4\ne2,g2,other,5,6,7,8\ne3,g3,coding,9,8,7,6\n"


@pytest.fixture
def people(files):
    for file in STUDY.glob("study.*"):
        shutil.copyfile(file, file.name)
    return [line.split()[:2] for line in Path("study.fam").read_text().splitlines()]


def column(name, *sheets, **options):
    dataset = read_dataset(Path("study.bed"), list(map(Path, sheets)), used=[name], **options)
    return dataset.column(name, "numbers").to_numpy()


@pytest.mark.parametrize("code", ["-9", "-9.0", "-9.000000e+00", "−9", "NA"])
@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("FID IID PHENO1", "{} {} {}"),
        ("#FID\tIID\tPHENO1", "{}\t{}\t{}"),
        ("", "{} {}\t{}"),
        ("#IID\tPHENO1", "{1}\t{2}"),
        ("", "  {}   {} {}"),
        ("FID,IID,PHENO1", "0,{1},{2}"),
    ],
)
def test_phenotype_files(people, header, line, code):
    values = [code, *(f"{i}.5" for i in range(1, len(people)))]
    lines = [line.format(*person, x) for person, x in zip(people, values, strict=True)]
    Path("p.txt").write_text("\n".join([header, *lines]))
    np.testing.assert_array_equal(column("PHENO1", "p.txt"), [np.nan, *map(float, values[1:])])


def test_an_id_in_another_family_is_another_person(people):
    lines = [f"{f} {i} {k}.5" for k, (f, i) in enumerate(people)]
    Path("p.txt").write_text("\n".join(["FID IID y", f"other {people[0][1]} 99", *lines]))
    assert column("y", "p.txt", common_samples=True)[0] == 0.5
    Path("p.txt").write_text("\n".join(["FID IID y", f"other {people[0][1]} 99", *lines[1:]]))
    assert column("y", "p.txt", common_samples=True)[0] == 1.5


def test_sheets_are_joined_by_name(people):
    Path("p.txt").write_text("".join(f"{f} {i} {k}.5\n" for k, (f, i) in enumerate(people)))
    Path("q.txt").write_text(
        "".join(f"{f} {i} {k}\n" for k, (f, i) in list(enumerate(people))[:0:-1])
    )
    with pytest.raises(InputError, match=r"q.txt lacks.*--common-samples"):
        column("COVAR1", "p.txt", "q.txt")
    both = [column(name, "p.txt", "q.txt", common_samples=True) for name in ("PHENO1", "COVAR1")]
    np.testing.assert_array_equal(both, np.arange(1, len(people)) + np.array([[0.5], [0]]))
    Path("q.txt").write_text("IID PHENO1\n" + "".join(f"{i} 7\n" for _, i in people))
    with pytest.raises(InputError, match="both have a column 'PHENO1'"):
        column("PHENO1", "p.txt", "q.txt")


def test_the_summary_says_how_x_is_counted(people):
    assert not read_dataset(Path("study.bed")).left_out
    Path("study.bim").write_text("23" + Path("study.bim").read_text()[1:])
    assert "(1 on X)" in read_dataset(Path("study.bed")).left_out[0]


def test_a_sheet_with_no_header_loses_nobody(files):
    files(x_csv=MATRIX, s_csv="a,u\nb,u\nc,v\nd,v\n")
    with pytest.raises(InputError, match="begins with the sample 'a', and has no header"):
        read_dataset(Path("x.csv"), Path("s.csv"), common_samples=True)


def test_choosing_the_names_the_rows_and_the_samples(files):
    files(x_csv=MATRIX, s_csv="id,site\na,1\nb,2\nc,1\nd,1\n")
    dataset = read_dataset(
        Path("x.csv"), Path("s.csv"), id_column="symbol", where=["kind=coding", "site=1"]
    )
    assert (names_of(dataset), values_of(dataset).tolist()) == (
        ["g1", "g3"],
        [[1, 3, 4], [9, 7, 6]],
    )
    with pytest.raises(InputError, match=r"has kind 'codng'.*'coding', 'other'"):
        read_dataset(Path("x.csv"), where="kind=codng")


def test_repeated_flags(files, capsys):
    files(
        x_csv=MATRIX,
        s_csv="id,arm\na,u\nb,u\nc,v\nd,v\n",
        t_csv="id,p,q\nd,1,0\nc,2,0\nb,4,1\na,3,1\n",
    )
    words = [
        "x.csv",
        "--samples",
        "s.csv",
        "--samples",
        "t.csv",
        "--group",
        "arm",
        "--drop",
        "e1",
        "--drop",
        "e2",
    ]
    assert built([*words, "--covariates", "p"])._spec.labels.tolist() == ["e3"]
    with pytest.raises(SystemExit):
        built([*words, "--group", "q"])
    assert "--group is given twice" in capsys.readouterr().err
    built([*words, "--seed", "1", "--seed", "2"])
    assert "--seed is given twice, and the last counts" in capsys.readouterr().err


def test_the_dry_run(files):
    files(x_csv=MATRIX, s_csv="n,id,arm\n1,a,u\n2,b,u\n3,c,v\n4,d,v\n")
    Path("run.toml").write_text('data = "x.csv"\nsamples = ["s.csv"]\nwhere = "kind=coding"')
    said = cli("run", "run.toml", "--group", "arm", "--dry-run").stderr
    for words in (
        "The columns of x.csv are the samples",
        "The column 'id' of x.csv names its rows",
        "The column 'id' of s.csv names the samples: it has 4 of the matrix's 4",
        "The samples are a, b, c, d",
        "Kept the 2 rows of 3 where kind is coding",
        "Left out 1 column with text or no name: 'symbol'",
        "The hypotheses begin with e1, e3",
    ):
        assert words in said


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("x.pgen", b"l\x1b\x10\x04\0\0\0\xff", "plink2 --pfile x --make-bed"),
        ("x.vcf.gz", gzip.compress(b"##fileformat=VCFv4.2\n"), "plink2 --vcf x.vcf.gz"),
        ("x.txt", b"##fileformat=VCFv4.2\n", "a VCF file"),
        ("x.rds", gzip.compress(b"X\n\0\0\0\3"), "write.csv"),
        ("x.xls", b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
        ("x.bin", b"\x07\xfe" + bytes(40), "is not text"),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else None,
)
def test_known_formats_are_refused_by_name(files, name, content, words):
    Path(name).write_bytes(content)
    with pytest.raises(InputError, match=words):
        read_dataset(Path(name))


def test_a_table_that_is_called_xls_is_read(files):
    files(x_xls=MATRIX.replace(",", "\t"))
    assert names_of(read_dataset(Path("x.xls"))) == ["e1", "e2", "e3"]
