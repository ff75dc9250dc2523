"""The type of the NumPy arrays that the solvers pass around."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
