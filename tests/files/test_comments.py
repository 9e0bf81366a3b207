"""What a comment holds has no bearing on the data."""

import gzip

import numpy as np
import pytest
from support import values_of

from mmcdist._io import read_dataset

COMMENTS = [b' 5" disk', b' a, "open', b'\t"open', b" caf\xc3\xa9 \xc2\x85"]


@pytest.mark.parametrize("name", ["x.mtx", "x.mtx.gz"])
@pytest.mark.parametrize(
    "comment",
    [*COMMENTS, b" caf\xe9", b"\n \n%", b"\r%", pytest.param(b"\n%" * 20_000, id="many")],
)
def test_in_matrix_market(name, comment, tmp_path):
    banner = b"%%MatrixMarket matrix coordinate real general"
    text = b"\n".join([banner, b"%" + comment, b"2 2 2", b"1 2 0.1", b"2 1 3", b""])
    (tmp_path / name).write_bytes(gzip.compress(text) if name.endswith(".gz") else text)
    np.testing.assert_array_equal(values_of(read_dataset(tmp_path / name)), [[0, 0.1], [3, 0]])


@pytest.mark.parametrize("separator", [b",", b"\t"])
@pytest.mark.parametrize("comment", COMMENTS)
def test_above_a_table(comment, separator, tmp_path):
    table = b"gene,a,b,c\nx,1,2,3\ny,4,5,6\n".replace(b",", separator)
    (tmp_path / "x.txt").write_bytes(b"#" + comment + b"\n" + table)
    np.testing.assert_array_equal(
        values_of(read_dataset(tmp_path / "x.txt")), [[1, 2, 3], [4, 5, 6]]
    )
