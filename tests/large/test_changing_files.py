"""Whatever happens to a file, a test has the values that it was given, or an error."""

import os
import shutil
import subprocess
import sys
import tempfile

import anndata
import h5py
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from stored_forms import SHEET, VALUES, M, N, cells, mapped
from support import values_of

import mmcdist
from mmcdist._data.convert import as_dataset
from mmcdist._data.lazy import maps
from mmcdist._data.lazy.addresses import address_of
from mmcdist._data.lazy.raw_array import RawArray
from mmcdist._io import read_dataset

GROUPS = SHEET.two.to_numpy()
OLD = np.nan_to_num(VALUES).clip(0, 2).round()
NEW = OLD[::-1]


def write_h5(path, values, **options):
    with h5py.File(path, "w", **options) as file:
        file["x"] = values


def write_h5ad(path, values):
    anndata.AnnData(sparse.csr_matrix(values.T)).write_h5ad(path)


def write_bed(path, values):
    codes = np.array([0b11, 0b10, 0b00])[values.astype(int)].reshape(M, -1, 4) @ [1, 4, 16, 64]
    path.write_bytes(b"\x6c\x1b\x01" + codes.astype(np.uint8).tobytes())
    path.with_suffix(".fam").write_text("".join(f"f p{i} 0 0 1 1\n" for i in range(N)))
    path.with_suffix(".bim").write_text("".join(f"1 rs{i} 0 {i} A G\n" for i in range(M)))


def open_map(path):
    return np.load(path, mmap_mode="r")


# Each form's file, and how to write and to open it.
FORMS = {
    "map": ("x.npy", np.save, open_map),
    "map by sample": ("x.npy", lambda p, x: np.save(p, x.T.copy()), lambda p: open_map(p).T),
    "hdf5": ("x.h5", write_h5, lambda p: h5py.File(p)["x"]),
    "backed": ("x.h5ad", write_h5ad, lambda p: anndata.read_h5ad(p, backed="r")),
    "zarr by sample": (
        "x.zarr",
        lambda p, x: zarr.create_array(p, data=x, chunks=(M, 5)),
        lambda p: zarr.open(p, mode="r"),
    ),
    "bed": ("x.bed", write_bed, read_dataset),
}
HANDLES = ["map", "map by sample", "hdf5", "backed"]


def written(form, folder):
    """Give the paths of the old values, and of their namesake with the new."""
    name, write, _ = FORMS[form]
    for part, values in (("old", OLD), ("new", NEW)):
        (folder / part).mkdir()
        write(folder / part / name, values)
    return folder / "old" / name, folder / "new" / name


def replace(old, new):
    old.rename(old.with_name("aside"))
    new.rename(old)


def rewrite(old, new):
    if old.is_dir():  # its chunks alone
        shutil.copytree(new / "c", old / "c", dirs_exist_ok=True, copy_function=shutil.copyfile)
    else:
        shutil.copyfile(new, old)


def delete(old, new):
    shutil.rmtree(old / "c") if old.is_dir() else old.unlink()


def truncate(old, new):
    file = old / "c" / "0" / "7" if old.is_dir() else old
    os.truncate(file, file.stat().st_size // 4)


def effects(test, **options):
    return mmcdist.run(test, seed=1, max_rounds=1, **options).effect


def assert_tests(test, values):
    np.testing.assert_array_equal(effects(test), effects(mmcdist.TwoSample(values, GROUPS)))


@pytest.mark.parametrize("form", HANDLES)
@pytest.mark.parametrize("change", [replace, delete, lambda old, new: os.chdir(new.parent)])
def test_what_is_open_is_tested_and_not_its_namesake(form, change, tmp_path, monkeypatch):
    old, new = written(form, tmp_path)
    monkeypatch.chdir(old.parent)
    data = FORMS[form][2](old.name)
    change(old, new)
    assert_tests(mmcdist.TwoSample(data, GROUPS), OLD)


def test_a_replaced_map_is_noticed_with_no_list_of_maps(tmp_path, monkeypatch):
    monkeypatch.setattr(maps, "_MAPS", tmp_path / "absent")
    old, new = written("map", tmp_path)
    data = open_map(old)
    assert address_of(data)["path"] == str(old)
    replace(old, new)
    assert address_of(data) is None


@pytest.mark.parametrize("form", HANDLES)
@pytest.mark.parametrize("cache", ["0.012", "100"])
def test_an_open_file_that_was_cut_short(form, cache, tmp_path, monkeypatch):
    monkeypatch.setenv("MMCDIST_CACHE_MB", cache)
    old, _ = written(form, tmp_path)
    data = FORMS[form][2](old)
    os.truncate(old, old.stat().st_size - 5000)
    with pytest.raises(mmcdist.InputError, match=f"{old.name} has been cut short"):
        mmcdist.TwoSample(data, GROUPS)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("change", [replace, rewrite, delete, truncate])
@pytest.mark.parametrize("report", [0, 2], ids=["before the run", "during the first pass"])
def test_a_change_before_the_rows_have_hashes(form, change, report, tmp_path):
    old, new = written(form, tmp_path)
    test, reports = mmcdist.TwoSample(FORMS[form][2](old), GROUPS), []
    waiting = [old]

    def watch(status):
        reports.append(status)
        # A quick pass may have ended by its first report.
        if report and waiting and (len(reports) == report or status.round_done == 1):
            assert status.preparing
            change(waiting.pop(), new)

    if not report:
        change(old, new)
    with pytest.raises(mmcdist.InputError, match=f"{old.name} has changed|Can't read .*{old.name}"):
        effects(test, progress=watch)


def test_a_file_that_shrinks_is_an_error_in_the_middle_of_a_reading(tmp_path):
    array = RawArray(address_of(mapped(tmp_path)))
    os.truncate(tmp_path / "x.npy", 50_000)
    for axis in (0, 1):
        with pytest.raises(EOFError, match="cut short"):
            array.read(axis, np.arange(array.shape[axis]))


def test_a_file_may_be_touched_once_its_rows_have_hashes(tmp_path):
    test = mmcdist.TwoSample(mapped(tmp_path, OLD), GROUPS)
    effects(test)
    os.utime(tmp_path / "x.npy", (0, 0))
    assert_tests(test, OLD)


@pytest.mark.parametrize("chunks", [(30, N), (M, 5)])
def test_hdf5_that_is_open_for_writing(chunks, tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        data = file.create_dataset("x", data=OLD, chunks=chunks)
        first, second, third = (mmcdist.TwoSample(data, GROUPS) for _ in range(3))
        file["results"] = effects(first)
        assert_tests(second, OLD)
        reports = []

        def watch(status):
            reports.append(status)
            if status.preparing and (len(reports) == 2 or status.round_done == 1):
                data[...] = NEW

        with pytest.raises(mmcdist.InputError, match=r"x.h5 has changed"):
            effects(third, progress=watch)


@pytest.mark.parametrize(
    "options", [{"locking": False}, {"locking": True}, {"swmr": True}, {"driver": "core"}]
)
def test_hdf5_however_it_was_opened(options, tmp_path):
    write_h5(tmp_path / "x.h5", OLD, libver="latest")
    with h5py.File(tmp_path / "x.h5", **options) as file:
        test = mmcdist.TwoSample(file["x"], GROUPS)
        assert test._spec.lazy_parts
        assert_tests(test, OLD)


def test_the_lock_of_a_writer_is_respected(tmp_path):
    cells().write_h5ad(path := tmp_path / "x.h5ad")
    code = "import h5py, sys; file = h5py.File(sys.argv[1], 'a'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, path], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(mmcdist.InputError, match="Another program is writing"):
            read_dataset(path)
        writer.communicate(b"\n", timeout=60)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_the_raw_of_a_backed_view_stays_in_its_file(form, tmp_path):
    whole = cells(form)
    whole.raw = whole
    whole[:, :50].copy().write_h5ad(tmp_path / "x.h5ad")
    kept = np.arange(N) % 7 > 0
    view = anndata.read_h5ad(tmp_path / "x.h5ad", backed="r")[kept, 10:20]
    for dataset in (as_dataset(view, layer="raw"), as_dataset(view.raw)):
        assert dataset.source.lazy_parts
        np.testing.assert_array_equal(values_of(dataset), VALUES[:, kept])


def test_a_temporary_copy_that_was_cleaned_away_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    test = mmcdist.TwoSample(mapped(tmp_path, OLD.T.copy()).T, GROUPS)
    effects(test)
    shutil.rmtree(*tmp_path.glob("mmcdist-rows-*"))
    assert_tests(test, OLD)


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    values = np.arange(300 * 2500 * 2, dtype=">i4").reshape(300, 2500, 2)
    return mapped(tmp_path_factory.mktemp("cube"), values)


@given(st.data())
def test_any_view_of_a_map_is_read_as_numpy_reads_it(cube, data):
    whole = data.draw(
        st.sampled_from([cube[..., 1], cube[7], *(cube.reshape(-1, n) for n in (1, 30, 300_000))])
    )
    steps = st.sampled_from([1, 1, -1, 2, -3, 70])
    view = whole[:: data.draw(steps), :: data.draw(steps)]
    view = view[:, : data.draw(st.sampled_from([1, 9, None]))]
    axis, share = data.draw(st.integers(0, 1)), data.draw(st.sampled_from([0, 0.02, 0.5, 1]))
    size = view.shape[axis]
    lines = np.union1d(np.flatnonzero(np.random.default_rng(0).random(size) < share), size // 2)
    found = RawArray(address_of(view)).read(axis, lines)
    np.testing.assert_array_equal(found, (view.T if axis else view)[lines])
