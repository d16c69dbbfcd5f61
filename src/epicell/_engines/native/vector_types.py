"""Numba's type for a vector. It imports Numba, so routines reach it through `deferred.vectors`."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from epicell._engines.native.scalars import WIDTH


class Lanes(types.Type):  # type: ignore[misc]
    """One unsigned integer for each cell of a word."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(f"lanes{bits}")


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.IntType(lanes.bits), WIDTH))


register_model(Lanes)(_Model)
