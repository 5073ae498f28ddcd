"""A table of numbers that kernels read as they run, so that changing one needs no compiling."""

import dataclasses
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic, models, overload_attribute, register_model, typeof_impl


def share(table: Any, symbol: str) -> None:
    """Let kernels read the float fields of a dataclass instance, and see later changes to them."""
    names = [field.name for field in dataclasses.fields(table)]
    values = np.array([getattr(table, name) for name in names], np.float64)
    binding.add_symbol(symbol, values.ctypes.data)

    def set_field(self: Any, name: str, value: float) -> None:
        values[names.index(name)] = value
        object.__setattr__(self, name, value)

    kind: Any = type(table)
    kind.__setattr__ = set_field
    register_model(_Table)(models.OpaqueModel)
    typeof_impl.register(kind)(lambda *_: _Table(symbol))
    for index, name in enumerate(names):
        _define(name, symbol, index, len(names))


class _Table(types.Dummy):
    pass


def _define(name: str, symbol: str, index: int, size: int) -> None:
    def build(_: Any, builder: Any, *__: Any) -> Any:
        module, kind = builder.module, ir.ArrayType(ir.DoubleType(), size)
        array = module.globals.get(symbol) or ir.GlobalVariable(module, kind, symbol)
        array.global_constant = True  # no kernel writes it, so a load can leave its loop
        return builder.load(builder.gep(array, [ir.IntType(32)(0), ir.IntType(32)(index)]))

    read: Any = intrinsic(lambda _: (types.float64(), build))
    overload_attribute(_Table, name, inline="always")(lambda _: lambda _: read())
