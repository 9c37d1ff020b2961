from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

class Segment:
    def __init__(
        self, low: float, high: float, low_reflects: bool, high_reflects: bool, drift: float, /
    ) -> None: ...
    def log_mass(self, times: _Array, /) -> _Array: ...
    def log_density(self, time: float, place: float, /) -> float: ...
    def log_flux(self, times: _Array, upper: bool, /) -> _Array: ...
    def quantiles(self, times: _Array, normals: _Array, /) -> _Array: ...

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
