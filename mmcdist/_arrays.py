"""Short names for array types, and their precision."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

EPS = 2.0**-52  # the spacing of float64 numbers at 1: twice the relative error of one operation
