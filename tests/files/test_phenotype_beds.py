"""Phenotypes with their places, as tools and spreadsheets leave them."""

import subprocess

import numpy as np
import pandas as pd
import pytest

from mmcdist._designs.qtl_inputs import phenotypes_of
from mmcdist._errors import InputError

VALUES = pd.DataFrame([[1.125, 2.5, np.nan], [4.25, -5.5, 6.75]], columns=["a", "b", "c"])
BED = pd.DataFrame({"#chr": "1", "start": [999, 2999], "end": [2000, 4000], "gene": ["g", "h"]})


@pytest.fixture(params=["frame", "x.bed", "x.xlsx", "x.parquet"])
def read(request, tmp_path):
    """Check the values, and give the genes' positions and the notes."""

    def read(frame):
        path = tmp_path / request.param
        if path.suffix == ".bed":
            frame.to_csv(path, sep="\t", index=False)
        elif path.suffix:
            (frame.to_excel if path.suffix == ".xlsx" else frame.to_parquet)(path, index=False)
        notes = []
        dataset, places = phenotypes_of(path if path.suffix else frame, notes)
        assert list(dataset.samples) == ["a", "b", "c"]
        assert list(dataset.features) == ["g", "h"]
        np.testing.assert_array_equal(dataset.source.read(np.arange(2)).dense(), VALUES)
        return places.positions.tolist(), " ".join(notes)

    return read


@pytest.mark.parametrize(
    "columns",
    [
        {"strand": ["+", "-"]},
        {"gid": [7, 8], "strand": [1, -1]},
        {"score": [0, 0], "sense": [".", "−"]},
        {"symbol": ["A1BG", "NA"], "type": "coding", "Strand": ["forward", "reverse"]},
    ],
)
def test_a_gene_on_the_minus_strand_begins_at_its_end(columns, read):
    positions, notes = read(BED.assign(**columns).join(VALUES))
    assert positions == [1000, 4000]
    assert ("1 of the phenotypes span" in notes) == ("sense" in columns)


def test_an_unknown_spelling_of_a_strand_is_refused(read):
    with pytest.raises(InputError, match="strands of the phenotypes include 'crick'"):
        read(BED.assign(strand=["+", "crick"]).join(VALUES))


def test_text_columns_and_a_total_are_left_out_and_named(read):
    frame = BED.assign(symbol=["A1BG", "TP53"]).join(VALUES).assign(note=["fine", None])
    frame.loc[2] = {"#chr": "Total", "start": 3998, "end": 6000, **VALUES.sum()}
    positions, notes = read(frame)
    assert positions == [1000, 3000]
    assert "2 columns of text, not people: 'symbol', 'note'" in notes
    assert "Left out the row 'Total'" in notes


def test_named_columns_may_be_in_another_order(read):
    frame = BED.assign(gid=["u", "v"])[["gid", "gene", "#chr", "end", "start"]]
    assert read(frame.join(VALUES))[0] == [1000, 3000]


def test_decimal_commas_and_grouped_positions(tmp_path):
    (path := tmp_path / "x.bed").write_text(
        "#chr\tstart\tend\tid\ta\tb\n1\t1.999\t2.000\tg\t1,125\t2,5\n"
    )
    dataset, places = phenotypes_of(path, [])
    assert dataset.source.read(np.arange(1)).dense().tolist() == [[1.125, 2.5]]
    assert places.positions.tolist() == [2000]


def test_a_file_that_ends_early(tmp_path, program):
    text = BED.join(VALUES).to_csv(sep="\t", index=False).encode()
    packed = subprocess.run([program("bgzip")], input=text, capture_output=True, check=True).stdout
    for name, content in [("x.bed.gz", packed[:-28]), ("x.bed", text[:-8])]:
        (tmp_path / name).write_bytes(content)
        with pytest.raises(InputError, match="cut short"):
            phenotypes_of(tmp_path / name, [])
    notes = []
    (tmp_path / "x.bed").write_bytes(text[:-2])
    phenotypes_of(tmp_path / "x.bed", notes)
    assert "ends without a line break" in notes[0]
