"""What two processes must share to give the same counts."""

import numpy as np

from mmcdist._version import STREAM_VERSION, __version__


def _numpy_streams() -> int:
    """Probe NumPy's generators, which may change between its versions."""
    rng = np.random.default_rng(0)
    draws = [rng.binomial(10**6, [1e-6, 0.3]), rng.permutation(9), 1e6 * rng.standard_normal(9)]
    return int(np.concatenate(draws).astype(np.int64) @ np.arange(1, 21))


SIGNATURE = f"mmcdist {__version__} (streams {STREAM_VERSION}, NumPy streams {_numpy_streams()})"
