"""The types of the NumPy arrays that the solvers pass around."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# With element type and number of dimensions. Kernels are compiled from these before their first call.
Bools = Annotated[Array, np.bool_, 1]
Bools2D = Annotated[Array, np.bool_, 2]
Bools3D = Annotated[Array, np.bool_, 3]
Ints = Annotated[Array, np.int64, 1]
Ints2D = Annotated[Array, np.int64, 2]
ShortInts2D = Annotated[Array, np.int16, 2]
UnsignedInts = Annotated[Array, np.uint32, 1]
RandomBits = Annotated[Array, np.uint64, 1]
Floats = Annotated[Array, np.float64, 1]
Floats2D = Annotated[Array, np.float64, 2]
Floats3D = Annotated[Array, np.float64, 3]
ShortFloats3D = Annotated[Array, np.float32, 3]
Floats4D = Annotated[Array, np.float64, 4]
Complexes = Annotated[Array, np.complex128, 1]
Complexes2D = Annotated[Array, np.complex128, 2]
Complexes3D = Annotated[Array, np.complex128, 3]
Complexes4D = Annotated[Array, np.complex128, 4]
