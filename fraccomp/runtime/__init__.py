"""What generated modules call. It imports neither SymPy nor Jinja.

A module of format 5 imports `load`, `special`, `scratch` and `sum_history`. The other names serve formats 1 to 4.
"""

from importlib import import_module

_HOMES = {
    "load": "api.loading:load",
    "special": "native.special",
    "scratch": "native.simd:scratch",
    "sum_history": "memory.history:sum_history",
    "kernel_compiler": "api.loading:kernel_compiler",
    "CompiledModel": "api.loading:StoredModel",
    **dict.fromkeys(("Analyzer", "Controller", "Explorer"), "api.loading:completed"),
    # Of these, only `simd.scratch` is ever used, by a long function of the model.
    **dict.fromkeys(("simd", "frames", "history", "linear", "watch"), "native.special"),
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'fraccomp.runtime' has no attribute {name!r}")
    home, _, member = _HOMES[name].partition(":")
    module = import_module(f"{__name__}.{home}")
    return getattr(module, member) if member else module
