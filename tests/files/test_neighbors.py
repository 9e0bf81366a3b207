"""Sites and their neighbours in their usual forms, against libpysal's own reading."""

import itertools
import warnings
from pathlib import Path

import libpysal
import nibabel
import numpy as np
import pandas as pd
import pytest
from scipy import spatial
from support import built

import mmcdist

EXAMPLES = Path(libpysal.__file__).parent / "examples"
RNG = np.random.default_rng(0)
RATES = RNG.normal(size=12).round(2)
ORDER = RNG.permutation(12)
LINE = np.eye(12, k=1) + np.eye(12, k=-1)


def lags(test):
    return test._design.description.columns["neighbors_mean"]


def expected(weights, values=RATES):
    totals = weights @ np.ones(len(values))
    return weights @ values / np.where(totals > 0, totals, np.nan)


def gal(header, ids):
    return f"{header}\n" + "".join(
        f"{ids[i]} {int(LINE[i].sum())}\n{' '.join(map(str, ids[LINE[i] > 0]))}\n" for i in ORDER
    )


@pytest.mark.parametrize(
    ("table", "column", "neighbors", "key"),
    [
        ("10740/10740.dbf", "SHAPE_AREA", "10740/10740_queen.gal", None),
        ("baltim/baltim.dbf", "PRICE", "baltim/baltim_q.gal", "STATION"),
        ("baltim/baltim.dbf", "PRICE", "baltim/baltim_k4.gwt", "STATION"),
        ("baltim/baltim.dbf", "PRICE", "baltim/baltim.tri.k12.kwt", "STATION"),
        ("columbus/columbus.dbf", "CRIME", "columbus/columbus.gal", None),
        ("juvenile/juvenile.dbf", "X", "juvenile/juvenile.gwt", "ID"),
        ("mexico/mexico.csv", "pcgdp2000", "mexico/mexico.gal", None),
        ("sids2/sids2.dbf", "SIDR79", "sids2/sids2.gal", "FIPSNO"),
        ("stl/stl_hom.csv", "HR8893", "stl/stl.gal", None),
        ("stl/stl_hom.dbf", "HR8893", "stl/stl_hom_rook.gal", "POLY_ID_OG"),
        ("us_income/usjoin.csv", "1929", "us_income/states48.gal", None),
        ("virginia/virginia.dbf", "Key", "virginia/virginia_rook.gal", "POLY_ID"),
        ("virginia/virginia.dbf", "POLY_ID", "virginia/virginia_queen.gal", "FIPS"),
    ],
)
def test_real_pairs_run_as_they_come(files, table, column, neighbors, key):
    with warnings.catch_warnings(action="ignore"):
        is_text, theirs = table.endswith(".csv"), libpysal.io.open(str(EXAMPLES / neighbors)).read()
        frame = (
            pd.read_csv(EXAMPLES / table)
            if is_text
            else libpysal.io.open(str(EXAMPLES / table)).to_df()
        )
    if column not in frame or frame[column].dtype == object:
        column, frame["y"] = "y", RNG.normal(size=len(frame))
    files(x_csv=(EXAMPLES / table).read_text() if is_text else frame.to_csv(index=False))
    ids = np.array(theirs.id_order).astype(int)
    rows = pd.Index(frame[key].astype(int)).get_indexer(ids) if key else ids - ids.min()
    weights = np.zeros((len(frame),) * 2)
    weights[np.ix_(rows, rows)] = theirs.full()[0] * (1 - np.eye(len(frame)))
    weights = 1.0 * (weights > 0) if "juvenile" in table else weights  # its numbers are distances
    test = built(["x.csv", "--columns", column, "--neighbors", str(EXAMPLES / neighbors)])
    np.testing.assert_allclose(lags(test), expected(weights, frame[column].to_numpy(float)))


@pytest.mark.parametrize("first", [0, 1])
def test_record_numbers(files, first):
    table = pd.DataFrame({"rate": RATES, "town": list("abcdefghijkl")})
    files(x_csv=table.set_axis(range(1, 13)).to_csv(), w_gal=gal(12, np.arange(12) + first))
    test = built(["x.csv", "--neighbors", "w.gal"])
    assert test._spec.labels.tolist() == list("abcdefghijkl")
    for one in test, mmcdist.LocalMoran(RATES, "w.gal"), mmcdist.LocalMoran(table, "w.gal"):
        np.testing.assert_allclose(lags(one), expected(LINE))


def test_what_could_be_the_key_or_not_is_refused(files):
    table = pd.DataFrame({"town": list("abcdefghijkl"), "rate": RATES, "was": ORDER + 1})
    files(x_csv=table.to_csv(index=False), w_gal=gal(12, ORDER + 1))
    words = ["x.csv", "--neighbors", "w.gal", "--columns", "rate"]
    with pytest.raises(mmcdist.InputError, match=r"could count the rows.*--id-column was"):
        built(words)
    np.testing.assert_allclose(lags(built([*words, "--id-column", "was"])), expected(LINE))
    files(
        x_csv=table.drop(columns="was").to_csv(index=False),
        w_gal=gal("0 12 x CODE", np.arange(1, 13)),
    )
    with pytest.raises(mmcdist.InputError, match=r"'CODE', which x.csv lacks.*--id-column town"):
        built(words)
    np.testing.assert_allclose(lags(built([*words, "--id-column", "town"])), expected(LINE))


def test_one_year_of_a_panel_with_a_total(files):
    rows = [f"t{i},{year},{x + year}" for year in (0, 7) for i, x in enumerate(RATES)]
    files(
        x_csv="\n".join(["town,year,rate", *rows, "Total,,5"]),
        w_gal=gal(12, np.char.add("t", np.arange(12).astype(str))),
    )
    test = built(["x.csv", "--neighbors", "w.gal", "--columns", "rate", "--where", "year=7"])
    np.testing.assert_allclose(lags(test), expected(LINE) + 7)


def test_the_third_column_of_a_gwt(files):
    distances = spatial.distance.squareform(spatial.distance.pdist(RNG.random((12, 2))))
    near = (distances < 0.6) * (1 - np.eye(12))

    def read(weights, *flags):
        lines = [f"{i + 1} {j + 1} {weights[i, j]}" for i, j in np.argwhere(weights)]
        files(
            w_gwt="\n".join(["0 12 x Unknown", *lines]), x_csv=pd.DataFrame({"r": RATES}).to_csv()
        )
        return built(["x.csv", "--neighbors", "w.gwt", *flags])

    test = read(near * distances)
    assert "holds distances" in " ".join(test._design.description.notes)
    np.testing.assert_allclose(lags(test), expected(near))
    for weights in near / (distances + 1e-9), near / near.sum(axis=1, keepdims=True):
        np.testing.assert_allclose(lags(read(weights)), expected(weights))
    chain = LINE * distances
    with pytest.raises(mmcdist.InputError, match=r"--weights equal.*--weights given"):
        read(chain)
    np.testing.assert_allclose(lags(read(chain, "--weights", "equal")), expected(LINE))
    np.testing.assert_allclose(lags(read(chain, "--weights", "given")), expected(chain))


def test_libpysals_objects():
    graph = libpysal.graph.Graph.build_knn(RNG.random((12, 2)), k=2)
    right = expected(graph.sparse.toarray())
    for neighbors in graph, graph.to_W(), graph.adjacency, graph.adjacency.reset_index():
        np.testing.assert_allclose(lags(mmcdist.LocalMoran(RATES, neighbors)), right)
    ids = ORDER.tolist()
    numbered = libpysal.weights.W(
        {ids[i]: ORDER[LINE[i] > 0].tolist() for i in range(12)}, id_order=ids
    )
    for values in RATES, pd.Series(RATES, ids):
        test = mmcdist.LocalMoran(values, numbered)
        np.testing.assert_allclose(lags(test), expected(LINE))
        assert not test._design.description.warnings
    with pytest.warns(mmcdist.RunWarning, match="in another order.*to_numpy"):
        mmcdist.run(
            mmcdist.LocalMoran(pd.Series(RATES, ids), libpysal.weights.lat2W(1, 12)), max_rounds=0
        )


def links_of(adjacency, points=30):
    spec = mmcdist.ClusterMass(mmcdist.OneSample(RNG.normal(size=(points, 5))), adjacency)._spec
    sites = np.repeat(np.arange(points), np.diff(spec.arrays["link_starts"]))
    return set(zip(sites.tolist(), spec.arrays["neighbors"].tolist(), strict=True))


def test_the_triangles_of_a_mesh(files):
    triangles = spatial.Delaunay(RNG.random((30, 2))).simplices
    edges = {edge for one in triangles.tolist() for edge in itertools.permutations(one, 2)}
    frame = pd.DataFrame(triangles, columns=["v1", "v2", "v3"])
    files(a_csv=frame.to_csv(), b_txt=(frame + 1).to_csv(sep=" ", index=False, header=False))
    for mesh in triangles, frame, list(map(tuple, triangles)), "a.csv", "b.txt":
        assert links_of(mesh) == edges
    weighted = pd.DataFrame([(a, b, 1 + (a + b) % 3) for a, b in edges])
    assert links_of(weighted) == links_of(weighted.to_numpy()[:, :2]) == edges


def test_an_image_as_a_mask():
    mask = RNG.random((3, 4, 5)) < 0.6
    right = mmcdist.grid_adjacency(3, 4, 5, mask=mask).toarray()
    image = nibabel.Nifti1Image(np.where(mask, 1, np.nan), np.eye(4))
    for axes, given in ((3, 4, 5), image), ((), image), ((image,), None), ((), mask):
        np.testing.assert_array_equal(mmcdist.grid_adjacency(*axes, mask=given).toarray(), right)
    with pytest.raises(mmcdist.InputError, match=r"nibabel\.load"):
        mmcdist.grid_adjacency(3, 4, 5, mask="mask.nii")


def test_a_p_value_as_the_threshold(files):
    np.save("x.npy", RNG.normal(size=(30, 20)))
    with pytest.raises(mmcdist.InputError, match=r"looks like a p-value.*--threshold 3\.883"):
        built(["x.npy", "--test", "one-sample", "--grid", "30", "--threshold", "0.001"])


def test_the_weights_of_pairs_may_come_first_and_must_be_numbers(files):
    names, weights = np.array(list("abcdefghijkl")), LINE * (0.5 + np.arange(12))
    pairs = pd.DataFrame(np.argwhere(LINE), columns=["from", "to"]).map(names.__getitem__)
    pairs.insert(0, "weight", weights[LINE > 0])
    files(x_csv=pd.Series(RATES, names).to_csv(), w_csv=pairs.to_csv(index=False))
    np.testing.assert_allclose(lags(built(["x.csv", "--neighbors", "w.csv"])), expected(weights))
    files(w_csv=(backwards := pairs[["weight", "to", "from"]]).to_csv(index=False))
    for given in ("w.csv", backwards):
        test = mmcdist.LocalMoran(pd.Series(RATES, names), given)
        np.testing.assert_allclose(lags(test), expected(weights))
    files(w_csv="from,to,weight\na,b,#DIV/0!\nb,a,0.5\n")
    with pytest.raises(mmcdist.InputError, match=r"line 2.*#DIV/0!"):
        built(["x.csv", "--neighbors", "w.csv"])
