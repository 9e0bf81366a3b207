"""Images as imagers' tools write and name them."""

import gzip
import os
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest
from nibabel import freesurfer, gifti

import mmcdist
from mmcdist._io.formats.image_files import distinct_images, is_image, order_warning, read_maps
from mmcdist._io.read_request import ReadRequest

RNG = np.random.default_rng(0)
MAPS = RNG.normal(size=(12, 8)).astype("f4")
MAPS[:4] += 9
VOLUMES = MAPS.reshape(2, 3, 2, 8)
POINTS = RNG.normal(scale=30, size=(12, 3)).astype("f4")
TRIANGLES = (np.arange(10)[:, None] + np.arange(3)).astype("i4")
pytestmark = pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def said(sources, **options):
    """The warnings of reading."""
    request = ReadRequest(Path("The images"), **options)
    read_maps(sources, request)
    return " ".join(request.warnings)


def result_of(images):
    return mmcdist.run(mmcdist.OneSample(images), procedure="max-t", seed=1)


def as_gifti(maps, *others, **about):
    arrays = [*others, *(gifti.GiftiDataArray(np.ascontiguousarray(x)) for x in maps.T)]
    return gifti.GiftiImage(darrays=arrays, meta=gifti.GiftiMetaData(about))


def saved_surface(name, person=0):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    if name.endswith(".gii"):
        as_gifti(MAPS[:, [person]]).to_filename(name)
    else:
        freesurfer.write_morph_data(name, MAPS[:, person])
    return name


def saved_label(name, vertices, count=None):
    rows = "".join(f"{vertex} 0.0 0.0 0.0 0.0\n" for vertex in vertices)
    Path(name).write_text(f"#!ascii label\n{count or len(vertices)}\n{rows}")
    return name


def in_unit(values, width, unit, kind=nibabel.Nifti1Image, order="<"):
    affine = nibabel.affines.from_matvec(width * np.eye(3), [width, 0, -width])
    image = kind(values, affine, kind.header_class(endianness=order))
    image.header.set_xyzt_units(unit, "sec")
    return image


def test_the_files_of_a_pair_are_one_image():
    for i in range(3):
        nibabel.Nifti1Pair(VOLUMES[..., i], np.eye(4)).to_filename(f"con{i}.img")
    given = ["con0.hdr", "con0.img", "con0.mat", Path("con1.hdr").resolve(), "con1.img", "con2.hdr"]
    assert distinct_images(given) == ["con0.img", "con1.img", "con2.hdr"]
    assert distinct_images(["a/x.hdr", "b/x.img", "b/x.img"]) == ["a/x.hdr", "b/x.img", "b/x.img"]
    assert "con0.img is identical to con0.hdr" in said(["con0.hdr", "con0.img", "con1.img"])


@pytest.mark.parametrize("make", [os.symlink, os.link, shutil.copy])
def test_an_image_given_twice_is_warned_of(make):
    for i in range(2):
        nibabel.Nifti1Image(VOLUMES[..., i], np.eye(4)).to_filename(f"{i}.nii")
    make("0.nii", "again.nii")
    assert "again.nii is identical to 0.nii" in said(["0.nii", "1.nii", "again.nii"])
    assert "1.nii is given twice" in said(["0.nii", "1.nii", "./1.nii"])
    assert not said(["0.nii", "1.nii"])


def test_equal_maps_are_repeats_only_if_chance_cant_explain_them():
    assert "map 3 of Image 1 is identical to map 1" in said([as_gifti(MAPS[:, [0, 1, 0]])])
    lesions = np.zeros((12, 4), "f4")
    lesions[:3, 0] = 1
    lesions[:5, 1] = 1
    assert not said([as_gifti(lesions)], mask=np.arange(12) < 2)


@pytest.mark.parametrize(
    ("order", "pair"),
    [
        ("sub1.nii sub10.nii sub2.nii", "sub10.nii comes before sub2.nii"),
        ("sub10.nii sub1.nii sub2.nii", "sub10.nii comes before sub1.nii"),
        ("s1/con1.nii s10/con1.nii s2/con1.nii", "s10/con1.nii comes before s2/con1.nii"),
        ("pat1 pat2 con1 con10 con2", "con10 comes before con2"),
        ("10_cd 1_ab 2_ef", "10_cd comes before 1_ab"),
        ("sub1 sub2 sub10", None),
        ("sub01 sub02 sub10", None),
        ("sub2 sub10 sub1", None),
        ("s1_pre s2_pre s10_pre s1_post s2_post s10_post", None),
    ],
)
def test_the_order_of_text_is_told_from_that_of_numbers(order, pair):
    warning = order_warning(order.split())
    assert pair in warning if pair else warning is None


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ("a/surf/lh.thickness", "a/surf/rh.thickness"),
        ("a.L.func.gii", "a.R.func.gii"),
        ("sub-rh_hemi-L_z.func.gii", "sub-rh_hemi-R_z.func.gii"),
        ("a_lh.gii", "a_rh.gii"),
        ("lh/a.gii", "rh/a.gii"),
    ],
)
def test_hemispheres_are_not_pooled(left, right):
    with pytest.raises(mmcdist.InputError, match=f"{left} is of the left hemisphere and {right}"):
        mmcdist.read_images([saved_surface(left), saved_surface(right, 1)])
    assert not said([left, saved_surface("ralph.gii", 2)])


def test_metadata_tells_the_hemisphere_and_vague_names_only_warn():
    sides = [
        as_gifti(MAPS[:, [i]], AnatomicalStructurePrimary=side)
        for i, side in enumerate(["CortexLeft", "CortexRight"])
    ]
    with pytest.raises(mmcdist.InputError, match="Image 1 is of the left hemisphere"):
        mmcdist.read_images(sides)
    both = as_gifti(MAPS[:, :2])
    for array, side in zip(both.darrays, sides, strict=True):
        array.meta.update(side.meta)
    with pytest.raises(mmcdist.InputError, match="both the left and the right"):
        mmcdist.read_images(both)
    assert "By their names" in said([saved_surface("a_left.gii"), saved_surface("a_right.gii", 1)])
    names = ["hemi-L.nii", "hemi-R.nii", "left_hand.nii", "right_hand.nii"]
    for i, name in enumerate(names):
        nibabel.Nifti1Image(VOLUMES[..., i], np.eye(4)).to_filename(name)
    assert "By their names" in said(names[:2])
    assert not said(names[2:])


def test_a_mesh_or_mask_of_the_other_side_is_warned_of():
    data = [as_gifti(MAPS, AnatomicalStructurePrimary="CortexLeft")]
    for side in ("lh", "rh"):
        freesurfer.write_geometry(f"{side}.white", POINTS, TRIANGLES)
        saved_label(f"{side}.cortex.label", [1, 2])
    assert not said(data, mesh="lh.white", mask="lh.cortex.label")
    assert "rh.white is of the right hemisphere" in said(data, mesh="rh.white")
    assert "left one's as mask" in said(data, mask="rh.cortex.label")


def test_arrays_that_are_no_samples():
    labels = gifti.GiftiDataArray(np.arange(12, dtype="i4") % 2, "label")
    others = [gifti.GiftiDataArray(POINTS, intent) for intent in ("pointset", "vector")]
    np.testing.assert_array_equal(mmcdist.read_images(as_gifti(MAPS, labels, *others)), MAPS)
    atlas = gifti.GiftiImage(darrays=[labels])
    with pytest.raises(mmcdist.InputError, match="labels, colours or vectors"):
        mmcdist.read_images([atlas, atlas])
    np.testing.assert_array_equal(mmcdist.read_images(as_gifti(MAPS), atlas), MAPS[1::2])


def test_listed_vertices_go_to_their_places():
    def listing(*vertices):
        index = gifti.GiftiDataArray(np.array(vertices, "i4"), "node index")
        return as_gifti(MAPS[:3], index)

    result = result_of(mmcdist.read_images(listing(9, 2, 5), mesh=(POINTS, TRIANGLES)))
    expected = np.zeros(12)
    expected[[9, 2, 5]] = MAPS[:3].mean(axis=1)
    np.testing.assert_allclose(mmcdist.to_images(result)["effect"].agg_data(), expected, 1e-6)
    np.testing.assert_array_equal(mmcdist.read_images(listing(90, 2, 5)), MAPS[[1, 2, 0]])
    with pytest.raises(mmcdist.InputError, match="vertex 12, but the surface has 12"):
        mmcdist.read_images(listing(12, 2, 5), mesh=(POINTS, TRIANGLES))
    with pytest.raises(mmcdist.InputError, match="a vertex of its own"):
        mmcdist.read_images(listing(2, 2, 5))


@pytest.mark.parametrize(
    ("width", "unit", "kind", "order"),
    [
        (2, "micron", nibabel.Nifti1Image, "<"),
        (2, "micron", nibabel.Nifti2Image, ">"),
        (0.002, "meter", nibabel.Nifti2Image, "<"),
    ],
)
def test_tables_are_in_millimetres_and_images_keep_their_unit(width, unit, kind, order):
    in_mm = width * {"micron": 1e-3, "meter": 1e3}[unit]
    data = in_unit(VOLUMES, width, unit, kind, order)
    result = result_of(mmcdist.read_images(data))
    places = (np.argwhere(np.ones((2, 3, 2))) + np.array([1, 0, -1])) * in_mm
    np.testing.assert_allclose(result.to_frame()[["x", "y", "z"]], places)
    mmcdist.write_results(result, "a.nii")
    np.testing.assert_allclose(pd.read_csv("a_regions.csv").volume, [4 * in_mm**3])
    written = nibabel.load("a_effect.nii")
    np.testing.assert_allclose(written.affine, data.affine)
    assert written.header.get_xyzt_units()[0] == unit
    mmcdist.write_results(result, "a.mgz")
    np.testing.assert_allclose(nibabel.load("a_effect.mgz").header.get_zooms(), in_mm, 1e-6)


def test_grids_are_compared_in_their_units():
    data = [in_unit(VOLUMES, 100, "micron")]
    inside = np.ones((2, 3, 2))
    assert not said(data, mask=in_unit(inside, 0.1, "mm"))
    assert not said(data, mask=in_unit(inside, 100, "unknown"))
    assert "in microns and in millimetres" in said(data, mask=in_unit(inside, 100, "mm"))
    for width, other, unit in ((1, 1.5, "micron"), (0.002, 0.0025, "meter")):
        with pytest.raises(mmcdist.InputError, match="grids differ"):
            said([in_unit(VOLUMES, width, unit)], mask=in_unit(inside, other, unit))


def test_a_mesh_in_metres_is_pointed_out():
    for scale in (1, 1e-3, 1e3):
        images = mmcdist.read_images(as_gifti(MAPS), mesh=(POINTS * scale, TRIANGLES))
        assert ("taken as millimetres" in " ".join(images.left_out)) == (scale != 1)


def test_freesurfer_s_files_are_known_by_their_content():
    Path("lh.aparc.thickness").write_text("id\tlh_bankssts_thickness\n")
    assert is_image(saved_surface("anything"))
    assert is_image("absent/surf/lh.thickness")
    assert not any(map(is_image, ["lh.aparc.thickness", "lh.bankssts.area", "~x\0", "x" * 9000]))


@pytest.mark.parametrize("extension", ["nii.gz", "mgz"])
def test_a_folded_surface_comes_back_folded(extension):
    nibabel.Nifti1Image(MAPS.reshape(4, 1, 3, 8, order="F"), np.eye(4)).to_filename("maps.nii")
    images = mmcdist.read_images("maps.nii", saved_label("lh.label", [7, 1, 2]))
    np.testing.assert_array_equal(images, MAPS[[1, 2, 7]])
    mmcdist.write_results(result_of(images), f"a.{extension}")
    written = nibabel.load(f"a_effect.{extension}").get_fdata()
    assert written.shape == (4, 1, 3)
    expected = MAPS.mean(axis=1) * np.isin(np.arange(12), [1, 2, 7])
    np.testing.assert_allclose(written.ravel("F"), expected, 1e-5)


def test_a_folded_surface_without_its_mesh_is_warned_of():
    values = np.random.default_rng(0).normal(size=(1707, 1, 6, 2))
    assert "FreeSurfer folded" in said([nibabel.Nifti1Image(values, np.eye(4))])
    assert not said([nibabel.Nifti1Image(values[:90], np.eye(4))])


def test_thickness_comes_back_as_an_overlay():
    images = mmcdist.read_images([saved_surface(f"lh.{i}.thickness", i) for i in range(8)])
    mmcdist.write_results(result_of(images), "lh.a.mgh")
    written = nibabel.MGHImage.from_bytes(Path("lh.a_effect.mgh").read_bytes()).get_fdata()
    np.testing.assert_allclose(written, MAPS.mean(axis=1)[:, None, None], 1e-5)


@pytest.mark.parametrize(
    ("vertices", "count", "words"),
    [([1, 12], 2, "vertex 12, but"), ([-1, -1], 2, "label of a volume"), ([1], 5, "cut short")],
)
def test_a_label_that_doesnt_fit_is_refused(vertices, count, words):
    with pytest.raises(mmcdist.InputError, match=words):
        mmcdist.read_images(as_gifti(MAPS), saved_label("lh.label", vertices, count))


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.img", "a.mgz", "lh.curv", "lh.white"])
def test_a_file_shorter_than_its_header_says_is_refused(name):
    if name == "lh.white":
        freesurfer.write_geometry(name, POINTS, TRIANGLES)
    elif name == "lh.curv":
        saved_surface(name)
    else:
        nibabel.save(nibabel.Nifti1Image(VOLUMES, np.eye(4)), name)
    content = Path(name).read_bytes()
    is_packed = name.endswith("gz")
    Path(name).write_bytes(
        gzip.compress(gzip.decompress(content)[:-40]) if is_packed else content[:-40]
    )
    options = {"source": as_gifti(MAPS), "mesh": name} if name == "lh.white" else {"source": name}
    with pytest.raises(mmcdist.InputError, match=f"{name} is shorter than its header says"):
        mmcdist.read_images(**options)
