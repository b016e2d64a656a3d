"""Short names for array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # NumPy's own annotations take weighted counts for integers
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]
