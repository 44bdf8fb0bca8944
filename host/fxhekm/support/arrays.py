"""Array type names."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Samples = NDArray[Any]  # in the core's own format: int16 or int32 in fixed point, float32 otherwise
