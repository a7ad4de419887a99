"""The pipeline: spec -> derivation -> source -> file -> module."""

import os
from pathlib import Path
from types import ModuleType

from fraccomp.codegen.module import generate
from fraccomp.codegen.names import module_name
from fraccomp.spec.model import Model
from fraccomp.storage import modules
from fraccomp.symbolic.derivation import Derivation, derive

Spec = Model | str | os.PathLike[str]


def build(spec_path_or_model: Spec, out_dir: str | os.PathLike[str] | None = None) -> ModuleType:
    """Compile a Model or a spec file, and return the imported module.

    The module is written to `out_dir`, or else to the user's cache folder.
    """
    return build_derived(derive(spec_path_or_model), name_of(spec_path_or_model), out_dir)


def build_derived(derivation: Derivation, name: str, out_dir: str | os.PathLike[str] | None = None) -> ModuleType:
    name, source = module_name(name), generate(derivation)
    if out_dir is None:
        path = modules.write_to_cache(name, source)
    else:
        path = Path(out_dir) / f"{name}.py"
        modules.write(path, source)
    return modules.load(path, source)


def translate(spec: Spec) -> tuple[str, str]:
    """The name and the source of the module for `spec`."""
    source = generate(derive(spec))
    return module_name(name_of(spec)), source


def name_of(spec: Spec) -> str:
    return (spec.name or "model") if isinstance(spec, Model) else Path(spec).stem
