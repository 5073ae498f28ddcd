"""Inner kernels, which become machine code only as part of the entry that calls them.

Left alone, numba optimises and emits every kernel together with all its callees, and again for
each constant argument. That doubles the compile time. It also leaves several copies that round
differently, so a fresh compile and a load from the cache would not give the same bits.
"""

from typing import Any

from numba.core import codegen, compiler, registry, types


class _Unemitted(codegen.JITCodeLibrary):
    """Holds a kernel's code for linking, without optimising or emitting it."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return _NoEnvironment(self._codegen)


class _NoEnvironment:
    """A code generator that has no emitted function to attach a Python environment to."""

    def __init__(self, inner: Any) -> None:
        self._inner = inner

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)


class _Compiler(compiler.Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _Unemitted(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class Inner(registry.CPUDispatcher):
    """A kernel that only other kernels can call."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        options = options | {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=_Compiler)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def __call__(self, *args: Any) -> Any:
        raise TypeError(f"{self.py_func.__name__} can only be called from another kernel.")
