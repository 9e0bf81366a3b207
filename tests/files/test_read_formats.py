import sys

import anndata
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import zarr
from scipy import sparse
from support import names_of, values_of

from mmcdist._data.sources import DenseSource, SparseSource
from mmcdist._errors import InputError, MissingExtraError
from mmcdist._io import read_dataset

VALUES = np.array([[0.1, 0, np.nan], [0, 2.5, 3]], dtype=np.float32)
FRAME = pd.DataFrame(VALUES, ["NA", "007"], ["s1", "s2", "s3"])
OBS = pd.DataFrame(
    {"group": ["a", None, "a"], "batch": pd.Categorical([1, 2, 1]), "age": [3.5, np.nan, 4]},
    FRAME.columns,
)


@pytest.fixture
def sheet(tmp_path):
    OBS.to_csv(tmp_path / "sheet.csv")
    return tmp_path / "sheet.csv"


def assert_same(dataset):
    values = values_of(dataset)
    np.testing.assert_array_equal(values, VALUES, strict=True)
    assert dataset.column("group", "labels").to_dict() == {"s1": "a", "s2": None, "s3": "a"}


@pytest.mark.parametrize("values", [VALUES, VALUES.T])
def test_arrays_are_matched_by_shape(tmp_path, sheet, values):
    np.save(tmp_path / "x.npy", values)
    zarr.save_array(tmp_path / "x.zarr", values)
    for name in ("x.npy", "x.zarr"):
        dataset = read_dataset(tmp_path / name, sheet)
        assert_same(dataset)
        assert names_of(dataset) is None


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.ones((3, 3)), "square"),
        (np.ones((2, 4)), "lists 3"),
        (np.ones(3), "shape"),
        (np.ones((2, 3), complex), "real numbers"),
        (np.ones((2, 3), object), "array of numbers"),
        (np.array([[1, 2, 3], [4, np.inf, 6]]), "infinite for hypothesis 1, sample s2"),
    ],
)
def test_unusable_arrays(tmp_path, sheet, values, message):
    np.save(tmp_path / "x.npy", values)
    with pytest.raises(InputError, match=message):
        read_dataset(tmp_path / "x.npy", sheet)


def test_zarr_group(tmp_path, sheet):
    group = zarr.open_group(tmp_path / "x.zarr", mode="w")
    group.create_array("assays/log", data=VALUES)
    assert_same(read_dataset(tmp_path / "x.zarr", sheet))
    group.create_array("huge", shape=(10**6, 10**6), dtype="f8")
    with pytest.raises(InputError, match="--layer: 'assays/log', 'huge'"):
        read_dataset(tmp_path / "x.zarr", sheet)
    with pytest.raises(InputError, match="limit"):
        read_dataset(tmp_path / "x.zarr", layer="huge")
    with pytest.raises(InputError, match="--samples"):
        read_dataset(tmp_path / "x.zarr", layer="assays/log").column("group", "labels")


def save_anndata(path, values):
    # Early versions of AnnData 0.12 can't write the string type of pandas 3.
    with pd.option_context("future.infer_string", False):
        obs = OBS.astype({"group": object}).set_axis(list(OBS.index))
        var = pd.DataFrame(index=list(FRAME.index))
        data = anndata.AnnData(values, obs, var, layers={"double": 2 * values})
        (data.write_h5ad if path.suffix == ".h5ad" else data.write_zarr)(path)


@pytest.mark.filterwarnings("ignore:Writing zarr v2")
@pytest.mark.parametrize("kind", [np.array, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("extension", ["h5ad", "zarr"])
def test_anndata(tmp_path, sheet, kind, extension):
    path = tmp_path / f"x.{extension}"
    save_anndata(path, kind(VALUES.T))
    dataset = read_dataset(path)
    assert_same(dataset)
    assert_same(read_dataset(path, sheet))
    assert isinstance(dataset.source, DenseSource if kind is np.array else SparseSource)
    assert (names_of(dataset), dataset.notes) == (["NA", "007"], [])
    assert dataset.column("batch", "covariate").tolist() == ["1", "2", "1"]
    np.testing.assert_array_equal(dataset.column("age", "covariate"), OBS["age"])
    assert values_of(read_dataset(path, layer="double"))[1, 2] == 6


@pytest.mark.parametrize(
    ("part", "value", "message"),
    [("data", np.inf, "hypothesis '007'.*sample s3"), ("indices", 10**6, "damaged")],
)
def test_bad_sparse_entries(tmp_path, part, value, message):
    save_anndata(tmp_path / "x.h5ad", sparse.csr_matrix(VALUES.T))
    with h5py.File(tmp_path / "x.h5ad", "r+") as file:
        file["X"][part][-1] = value
    with pytest.raises(InputError, match=message):
        read_dataset(tmp_path / "x.h5ad")


@pytest.mark.parametrize("frame", [FRAME, FRAME.T, FRAME.reset_index(), FRAME.assign(about="x")])
def test_parquet(tmp_path, frame):
    frame.to_parquet(tmp_path / "x.parquet")
    OBS[::-1].to_parquet(tmp_path / "sheet.parquet")
    dataset = read_dataset(tmp_path / "x.parquet", tmp_path / "sheet.parquet")
    assert_same(dataset)
    assert names_of(dataset) == ["NA", "007"]


def test_text_in_parquet(tmp_path, sheet):
    FRAME.assign(s2=["1", "low"]).to_parquet(tmp_path / "x.parquet")
    with pytest.raises(InputError, match="column 's2', row 2: 'low'"):
        read_dataset(tmp_path / "x.parquet", sheet)


def test_workbook_with_notes_matrix_and_sheet(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "x.xlsx"
    book.active.append(["Read me"])
    tables = {
        "data": [["Title"], [], ["gene", 1, 2], ["NA", 0.1, "2,5"], [7, None, 4]],
        "samples": [["id", "group"], [2, "b"], [1, "a"]],
    }
    for title, rows in tables.items():
        worksheet = book.create_sheet(title)
        for row in rows:
            worksheet.append([None, *row])
    book["data"]["B5"].number_format = "000"
    book.save(path)
    dataset = read_dataset(path, path)
    np.testing.assert_array_equal(values_of(dataset), [[0.1, 2.5], [np.nan, 4]])
    assert names_of(dataset) == ["NA", "007"]
    assert dataset.column("group", "labels").to_dict() == {"1": "a", "2": "b"}
    with pytest.raises(InputError, match="--layer can be 'Sheet', 'data', 'samples'"):
        read_dataset(path, layer="counts")
    book["data"]["C5"] = "=1+1"
    book.save(path)
    with pytest.raises(InputError, match="C5 has a formula with no saved result"):
        read_dataset(path)


@pytest.mark.parametrize(
    ("name", "module"),
    [("x.xlsx", "openpyxl"), ("x.parquet", "pyarrow.parquet"), ("x.h5ad", "anndata")],
)
def test_damaged_file_and_missing_extra(tmp_path, monkeypatch, name, module):
    (tmp_path / name).write_text("something else")
    with pytest.raises(InputError, match="damaged"):
        read_dataset(tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingExtraError, match="pip install"):
        read_dataset(tmp_path / name)
