from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def walk(
    equation: object,
    schedule: object,
    brownian: _Array,
    starts: _Array,
    traced: bool,
    charge: Callable[[int], None],
    poll: Callable[[], None] | None,
    /,
) -> tuple[_Array, _Array, _Array, _Array, int, int]: ...
