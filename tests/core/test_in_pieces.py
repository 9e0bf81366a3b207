"""A run that is cut into small pieces, as one of 1e8 hypotheses is, gives the same."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same_run

import mmcdist
from mmcdist import _arrays
from mmcdist._core import procedures
from mmcdist._core.state import State
from mmcdist._report import results_file

RNG = np.random.default_rng(1)
GROUPS = np.arange(24) % 3
VALUES = RNG.normal(size=(300, 24)) + np.linspace(0, 3, 300)[:, None] ** 2 / 2 * (GROUPS == 0)
VALUES[::50] = np.nan


@pytest.mark.parametrize("name", procedures._RULES)
def test_small_pieces_and_full_classification_change_nothing(name, monkeypatch):
    rounds = 30 if name == procedures.SINGLE_STEP else 45  # whose every round takes all pieces
    test, options = mmcdist.Contrasts(VALUES, GROUPS), {"seed": 1, "max_rounds": rounds}
    expected = mmcdist.run(test, procedure=name, **options)
    table = expected.to_frame()
    monkeypatch.setattr(_arrays, "_WORKING_SET", 4 * 37)
    result = mmcdist.run(test, procedure=name, **options)
    assert_same_run(result, expected)
    pd.testing.assert_frame_equal(result.to_frame(), table, check_exact=True)
    # The procedure on all limits, as the paper has it, agrees with what the rounds made of a few.
    tested, reject = np.flatnonzero(table.decision != "skipped"), result._settings.procedure.reject
    assert tested[reject(result.upper[tested])].tolist() == result.rejected.tolist()
    assert tested[~reject(result.lower[tested])].tolist() == result.not_rejected.tolist()


def test_a_late_round_touches_only_the_undecided():
    touched = []

    class Watched(np.ndarray):
        def __getitem__(self, index):
            touched.append((found := np.asarray(self)[index]).size)
            return found

        def __array_ufunc__(self, ufunc, method, *inputs, **options):
            touched.append(self.size)
            return getattr(ufunc, method)(*map(np.asarray, inputs), **options)

    p = np.append(np.full(50_000, 0.9), [0.05, 0.0500001])
    controller, rng = mmcdist.Controller(p.size, procedure="none"), np.random.default_rng(0)
    for number in range(12):
        if number == 8:
            for name, array in State.arrays(controller._state).items():
                setattr(controller._state, name, array.view(Watched))
        batch = controller.ask()
        controller.tell(batch, rng.binomial(batch.size, p[batch.hypotheses]))
    assert max(touched) == 2


@pytest.mark.parametrize("extension", ["csv.gz", "parquet", "xlsx"])
def test_results_are_written_in_pieces(extension, tmp_path, monkeypatch):
    data = pd.DataFrame(VALUES[:40], [f"g{i}" for i in range(40)])
    result = mmcdist.run(mmcdist.Contrasts(data, GROUPS), seed=1, max_rounds=9)
    monkeypatch.setattr(results_file, "_ROWS_AT_ONCE", 17)
    mmcdist.write_results(result, path := tmp_path / f"out.{extension}")
    read = {"csv.gz": pd.read_csv, "parquet": pd.read_parquet, "xlsx": pd.read_excel}[extension]
    expected = result.to_frame().replace("", np.nan)
    pd.testing.assert_frame_equal(read(path).replace("", np.nan), expected, check_dtype=False)
