import numpy as np
import pytest
from support import names_of, values_of

from mmcdist._errors import InputError
from mmcdist._io import read_dataset

MATRIX = "gene,s1,s2,s3\ng,1,2,3\ng,4,5,6\n"


@pytest.fixture
def read(tmp_path):
    def read(sheet, data=MATRIX, **options):
        (tmp_path / "data.csv").write_text(data)
        (tmp_path / "sheet.csv").write_text(sheet)
        return read_dataset(tmp_path / "data.csv", tmp_path / "sheet.csv", **options)

    return read


@pytest.mark.parametrize("data", [MATRIX, "id,g,g\ns1,1,4\ns2,2,5\ns3,3,6\n"])
def test_any_order_and_either_way_round(read, data):
    dataset = read(",group,name\n1,,s3\n2,None,s1\n3,b,s2\n", data)
    assert values_of(dataset).tolist() == [[1, 2, 3], [4, 5, 6]]
    assert names_of(dataset) == ["g", "g"]
    groups = dataset.column("group", "labels")
    assert list(groups.items()) == [("s1", "None"), ("s2", "b"), ("s3", None)]
    assert (groups.name, groups.dtype) == ("group", object)
    assert ["transposed" in note for note in dataset.notes] == ([] if data == MATRIX else [True])


def test_names_that_excel_or_r_changed(read):
    dataset = read("id,x\n1005,1\nb-1,2\nC,3\n", "gene,c,X01005,b.1\ng,1,2,3\n")
    assert dataset.column("x", "numbers").to_dict() == {"c": 3, "X01005": 1, "b.1": 2}
    assert "spelling" in dataset.notes[0]
    with pytest.raises(InputError, match="lacks: '01', '001'"):
        read("id,x\n1,1\n0001,2\n", "gene,01,001\ng,1,2\n")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("s1,a\ns2,a\nS_3,b", r"sheet.csv lacks: 's3'.*leave its group empty.*--common-samples"),
        ("s1,a\ns2,a\ns3,b\ns4,b", r"data.csv lacks: 's4'"),
        ("s1,a\ns2,a\ns3,b\ns1,b", "duplicate samples: 's1'"),
        ("s1,a\ns2,a\n,b\ns3,b", "line 4 has no sample name"),
        ("x,a\ny,a\nz,b", "No sample"),
    ],
)
def test_mismatches_are_named(read, rows, message):
    with pytest.raises(InputError, match=message):
        read(f"sample,group\n{rows}\n")


def test_duplicate_samples_in_the_matrix(read):
    with pytest.raises(InputError, match=r"data.csv has duplicate samples: 's1'"):
        read("sample,group\ns1,a\ns2,b\n", MATRIX.replace("s3", "s1"))


def test_ambiguities_need_an_option(read):
    sheet, square = "id,twin,x\na,b,1\nb,a,2\n", ",a,b\na,1,2\nb,3,4\n"
    with pytest.raises(InputError, match="--rows"):
        read(sheet, square)
    with pytest.raises(InputError, match="--sample-column"):
        read(sheet, square, rows="samples")
    dataset = read(sheet, square, rows="samples", sample_column="twin")
    assert values_of(dataset).tolist() == [[1, 3], [2, 4]]
    assert dataset.column("x", "numbers").tolist() == [2, 1]


def test_types_of_columns(read):
    dataset = read("id,age,sex,dose,arm,snp\ns1,30,F,1,ctl,AA\ns2,NA,M,2,Ctl,Aa\ns3,5,NA,<1,x,aa\n")
    np.testing.assert_array_equal(dataset.column("Age", "covariate"), [30, np.nan, 5])
    assert dataset.column("sex", "covariate").tolist() == ["F", "M", None]
    assert dataset.column("snp", "labels").tolist() == ["AA", "Aa", "aa"]
    with pytest.raises(InputError, match="line 4, column 'dose': '<1' is not a number"):
        dataset.column("dose", "covariate")
    with pytest.raises(InputError, match=r"both 'ctl' .*line 2.* 'Ctl' .*line 3"):
        dataset.column("arm", "labels")
    with pytest.raises(InputError, match=r"no column 'weight'.* 'id', 'age', 'sex'"):
        dataset.column("weight", "numbers")


@pytest.mark.parametrize("option", ["rows", "decimal", "encoding", "layer"])
def test_bad_options(read, option):
    with pytest.raises(InputError, match=f"--{option}"):
        read("id,x\ns1,1\ns2,1\ns3,1\n", **{option: "nonsense"})
