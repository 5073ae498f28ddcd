"""Arrays on a kernel's stack, through numba's documented extension interface."""

from collections.abc import Callable
from typing import Any, cast

import numba
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray


def _on_stack(_: Any, size: Any, dtype: Any) -> Any:
    kind = numba.types.Array(dtype.dtype, 1, "C")

    def build(context: Any, builder: Any, *_: Any) -> Any:
        item = context.get_data_type(kind.dtype)
        count = context.get_constant(numba.intp, size.literal_value)
        width = context.get_constant(numba.intp, context.get_abi_sizeof(item))
        array = cgutils.create_struct_proxy(kind)(context, builder)  # zeroed: nothing owns it
        array.data = cgutils.alloca_once(builder, item, size=size.literal_value)
        array.nitems, array.itemsize = count, width
        array.shape = cgutils.pack_array(builder, [count])
        array.strides = cgutils.pack_array(builder, [width])
        return array._getvalue()

    return kind(size, dtype), build


# scratch(size, dtype) gives a kernel an unset array on its stack; `size` must be a constant.
# The compiler knows that nothing else points into it, so loops over it vectorise freely.
scratch: Callable[[int, type], NDArray[Any]] = cast(Any, intrinsic)(prefer_literal=True)(_on_stack)
