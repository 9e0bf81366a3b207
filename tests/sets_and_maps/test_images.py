"""Brain images in and out, and TFCE at more points than enumeration reaches."""

import joint_oracle
import nibabel
import nilearn.image
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from support import blocks_of, built, cli, sampler

import mmcdist

AFFINE = np.array([[0, -2.0, 0, 20], [3, 0, 0, -9], [0, 0, 2.5, 4], [0, 0, 0, 1]])
RNG = np.random.default_rng(0)
VOLUMES = ndimage.gaussian_filter(RNG.normal(size=(9, 8, 7, 16)), (1, 1, 1, 0)).round(3)
VOLUMES[2:6, 2:6, 2:5, :8] += np.linspace(0.15, 0.6, 4)[:, None, None]
INSIDE = ndimage.binary_erosion(np.ones(VOLUMES.shape[:3]))
SHEET = pd.DataFrame({"arm": ["a"] * 8 + ["b"] * 8, "age": RNG.integers(20, 60, 16)})
pytestmark = pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")


def image(values, affine=AFFINE):
    return nibabel.Nifti1Image(values, affine)


@pytest.fixture
def study(tmp_path, monkeypatch):
    """One 4-D file with NaN outside, a file of scaled integers for each person, and their sheet."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "maps").mkdir()
    whole = image(np.where(INSIDE[..., None], VOLUMES, np.nan))
    whole.header.set_xyzt_units("mm")
    whole.header.set_sform(AFFINE, "mni")
    whole.to_filename("all.nii.gz")
    image(INSIDE.astype("u1")).to_filename("mask.nii")
    for i in range(16):
        one = image(np.rint(VOLUMES[..., i] * 1000).astype("i2"))
        one.header.set_slope_inter(0.001, 0)
        one.to_filename(f"maps/sub-{i}.nii")
    SHEET.assign(file=[f"sub-{i}.nii" for i in range(16)]).to_csv("maps/sheet.csv", index=False)
    SHEET.assign(id=[f"sub-{i}" for i in range(16)])[["id", "arm"]].to_csv(
        "people.csv", index=False
    )
    return tmp_path


def test_every_form_gives_the_same_matrix(study):
    paths = [f"maps/sub-{i}.nii" for i in range(16)]
    for source, mask in (
        ("all.nii.gz", None),
        (nibabel.load("all.nii.gz"), INSIDE),
        (nibabel.MGHImage(VOLUMES.astype("f4"), AFFINE), "mask.nii"),
        ([image(VOLUMES[..., :5]), image(VOLUMES[..., 5:])], image(1.0 * INSIDE)),
        (paths, "mask.nii"),
        ("maps/sheet.csv", "mask.nii"),
        (SHEET.assign(path=paths), "mask.nii"),
    ):
        np.testing.assert_allclose(mmcdist.read_images(source, mask), VOLUMES[INSIDE], atol=1e-6)
    expected = mmcdist.TwoSample(VOLUMES[INSIDE], SHEET.arm)._design.description.effect
    for words in ("maps/sheet.csv", f"{' '.join(sorted(paths))} --samples people.csv"):
        found = built(f"{words} --mask mask.nii --group arm".split())._design.description.effect
        np.testing.assert_allclose(found, expected, atol=1e-6)
    notes = mmcdist.OneSample(mmcdist.read_images("all.nii.gz"))._design.description.notes
    assert "210 voxels that are finite and vary, of 504" in notes[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"mask": image(np.ones((9, 8, 6)))},
            r"shape \(9, 8, 7\) and the affine.*shape \(9, 8, 6\)",
        ),
        (
            {"mask": image(np.ones((9, 8, 7)), np.eye(4))},
            r"\[0.0, -2.0, 0.0, 20.0\].*\[1.0, 0.0, 0.0, 0.0\]",
        ),
        ({"mask": np.zeros((9, 8, 7))}, "holds no point"),
        ({"connectivity": 8}, "6, 18 or 26"),
        ({"mesh": (np.zeros((3, 3)), [[0, 1, 2]])}, "is a volume"),
        ({"source": [image(VOLUMES), image(VOLUMES[1:])]}, "grids differ"),
        ({"source": image(VOLUMES[..., 0])}, "an image for each sample"),
        ({"source": VOLUMES}, "Nifti1Image"),
        ({"source": "absent.nii"}, "Check the path"),
    ],
)
def test_what_doesnt_fit_is_refused(options, words):
    with pytest.raises(mmcdist.InputError, match=words):
        mmcdist.read_images(**{"source": image(VOLUMES)} | options)


@pytest.mark.parametrize(("connectivity", "rank"), [(6, 1), (18, 2), (26, 3)])
def test_clusters_are_those_of_scipy_with_their_peaks_and_volumes(connectivity, rank):
    images = mmcdist.read_images(image(VOLUMES), INSIDE, connectivity=connectivity)
    inner = mmcdist.TwoSample(images, SHEET.arm, alternative="greater", contrast=("a", "b"))
    result = mmcdist.run(mmcdist.ClusterMass(inner, threshold=2, measure="extent"), seed=1)
    table = result.to_frame()
    maps = {k: x.get_fdata() for k, x in mmcdist.to_images(result).items()}
    labels, count = ndimage.label(maps["statistic"] > 2, ndimage.generate_binary_structure(3, rank))
    np.testing.assert_array_equal(table.statistic, np.bincount(labels.ravel())[1:])
    np.testing.assert_allclose(table.volume, 15 * table.statistic)
    peaks = ndimage.maximum_position(maps["statistic"], labels, range(1, count + 1))
    np.testing.assert_allclose(table[["x", "y", "z"]], nibabel.affines.apply_affine(AFFINE, peaks))
    assert result.rejected.size
    np.testing.assert_array_equal(maps["decision"] == 1, np.isin(labels, result.rejected + 1))


def test_scores_are_the_integral_and_the_bound_changes_no_count():
    inner = mmcdist.LinearModel(mmcdist.read_images(image(VOLUMES)), "~ arm + age", SHEET, "arm")
    test, t = mmcdist.TFCE(inner), inner._design.description.statistic
    scores = joint_oracle.enhanced(
        t * abs(t), mmcdist.grid_adjacency(9, 8, 7), (0.5, 2), is_f=False
    )
    np.testing.assert_allclose(test._design.description.statistic, scores, rtol=1e-9)
    [every] = sampler(test).count(np.arange(t.size), [blocks_of(1500)])
    for rows in np.array_split(np.argsort(every)[:120], 12):
        np.testing.assert_array_equal(sampler(test).count(rows, [blocks_of(1500)])[0], every[rows])
    assert np.unique(np.sort(every)[:120]).size > 30


def test_the_command_writes_images_and_so_does_its_checkpoint(study):
    words = "all.nii.gz --samples people.csv --formula ~arm --term arm Intercept --tfce "
    words += "--resampling flip --seed 1 --max-rounds 18 --no-shortcuts --out a.nii.gz"
    assert "The images of all.nii.gz are the" in cli("run", *words.split(), "--dry-run").stderr
    done = cli("run", *words.split(), "--checkpoint", "run")
    assert done.returncode == 0, done.stderr
    (study / "all.nii.gz").unlink()
    assert cli("report", "run", "--out", "b.nii").returncode == 0
    table = pd.read_csv("a.csv")
    for key, column, outside in (
        ("statistic", table.statistic, 0),
        ("effect", table.coefficient, 0),
        ("adjusted_p", table.adjusted_estimate, 1),
        ("decision", table.decision.map({"not_rejected": 0, "rejected": 1, "undecided": 2}), 0),
    ):
        one, other = nilearn.image.load_img(f"a_{key}.nii.gz"), nibabel.load(f"b_{key}.nii")
        np.testing.assert_array_equal(one.get_fdata(), other.get_fdata())
        np.testing.assert_allclose(one.get_fdata()[INSIDE].T.ravel(), column, rtol=1e-6)
        assert (one.get_fdata()[~INSIDE] == outside).all()
        assert (other.affine == AFFINE).all()
        assert (other.header["sform_code"], other.header.get_xyzt_units()[0]) == (4, "mm")
    assert set(table.decision) == {"not_rejected", "rejected", "undecided"}
    assert pd.read_csv("a_regions.csv")["size"].sum() == (table.decision == "rejected").sum()
    mmcdist.write_report(mmcdist.load("run"), "page.html")
    assert 'id="brain"' in (study / "page.html").read_text()
    assert "write .nii.gz" in cli("resume", "run", "--out", "c.gii").stderr


def test_a_surface_comes_back_as_one(tmp_path):
    grid = np.arange(30).reshape(5, 6)
    triangles = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[:-1, 1:]], axis=-1).reshape(-1, 3)
    vertices = np.c_[grid.ravel() // 6, grid.ravel() % 6, np.zeros(30)]
    values = VOLUMES[:5, :6, 2].reshape(30, 16)
    nibabel.freesurfer.write_geometry(tmp_path / "lh.white", vertices, triangles)
    arrays = [nibabel.gifti.GiftiDataArray(x.astype("f4")) for x in values.T]
    data = nibabel.GiftiImage(darrays=arrays, meta=nibabel.gifti.GiftiMetaData(Side="left"))
    inner = mmcdist.OneSample(mmcdist.read_images(data, mesh=tmp_path / "lh.white"))
    result = mmcdist.run(mmcdist.TFCE(inner, extent_power=1), seed=1)
    edges = pd.DataFrame(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    expected = mmcdist.TFCE(mmcdist.OneSample(values), edges, 1)
    mmcdist.write_results(result, tmp_path / "out.func.gii")
    written = nibabel.load(tmp_path / "out_statistic.func.gii")
    np.testing.assert_allclose(
        written.agg_data(), expected._design.description.statistic, rtol=1e-5
    )
    assert written.meta["Side"] == "left"
    mmcdist.write_report(result, tmp_path / "page.html")
    with pytest.raises(mmcdist.InputError, match="come from its mesh"):
        mmcdist.TFCE(mmcdist.OneSample(mmcdist.read_images(data)))


@pytest.mark.parametrize("connectivity", [6, 26])
def test_real_volumes_have_the_exact_scores(reference, connectivity):
    files = (reference / "brains" / f"emoreg_{name}.nii.gz" for name in ("contrasts", "mask"))
    test = mmcdist.TFCE(mmcdist.OneSample(mmcdist.read_images(*files, connectivity=connectivity)))
    known, about = np.load(reference / "brains/ref_emoreg.npz"), test._design.description
    np.testing.assert_allclose(about.columns["point_statistic"], known["t"], rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(
        about.statistic, known[f"tfce_exact_{connectivity}"], rtol=1e-5, atol=1e-6
    )


def test_a_real_surface_has_nilearn_s_statistics_and_the_exact_scores(reference):
    folder = reference / "brains"
    images = mmcdist.read_images(
        folder / "caudate_thickness.shape.gii", mesh=folder / "caudate.surf.gii"
    )
    known, sheet = np.load(folder / "ref_caudate.npz"), pd.read_csv(folder / "caudate_subjects.csv")
    for name, term in (("sex", "sex"), ("age", "age"), ("group", "-group[T.control]")):
        test = mmcdist.LinearModel(images, "~ group + age + sex", sheet, term)
        np.testing.assert_allclose(
            test._design.description.statistic, known[f"{name}_t"], atol=2e-5
        )
    scores = mmcdist.TFCE(test, extent_power=1)._design.description.statistic
    np.testing.assert_allclose(scores, known["group_tfce_exact"], rtol=1e-4, atol=1e-4)
