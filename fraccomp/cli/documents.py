"""What the commands share: a spec's two routes on the way in, and a document's formats on the way out."""

import json
import re
import sys
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any, TypeGuard

from fraccomp import compiler
from fraccomp.cli import options, results
from fraccomp.errors import FraccompError
from fraccomp.storage.files import replacing, with_nulls
from fraccomp.symbolic.derivation import Derivation, derive
from fraccomp.typeset.document import Document, Picture
from fraccomp.typeset.html import as_html
from fraccomp.typeset.latex import as_latex
from fraccomp.typeset.text import as_text

SUFFIXES = (".txt", ".json", ".tex", ".html")

Values = dict[str, Any]


def load_module(spec: Path, settings: list[str] | None, fit: Path | None = None) -> tuple[ModuleType, Values, Values]:
    """The module, and the values that --fit and --set give as `params` and `initial`."""
    with redirect_stdout(sys.stderr):  # what a spec prints is no result
        module = compiler.build(spec)
    return module, *_values(module, settings, fit)


def load(
    spec: Path, settings: list[str] | None, fit: Path | None = None
) -> tuple[Derivation, ModuleType, Values, Values]:
    """The derivation at the values that --fit and --set give, the module, and those as `params` and `initial`."""
    with redirect_stdout(sys.stderr):  # what a spec prints is no result
        derivation = derive(spec)
    module = compiler.build_derived(derivation, spec.stem)
    params, initial = _values(module, settings, fit)
    module._model.field(params, initial)  # checks them
    return Derivation(derivation._system, params, initial) if settings or fit else derivation, module, params, initial


def _values(module: ModuleType, settings: list[str] | None, fit: Path | None) -> tuple[Values, Values]:
    params, initial = options.read_settings(settings or (), module)
    if fit is None:
        return params, initial
    from fraccomp.runtime.fitting.reuse import read_fit

    fitted = read_fit(fit, module)
    return fitted["params"] | params, fitted["initial"] | initial


def printed_format(as_json: bool, latex: bool) -> str:
    if as_json and latex:
        raise FraccompError("Both --json and --latex are given. Print one, and save the other with -o.")
    return ".json" if as_json else ".tex" if latex else ".txt"


def wants_json(printed: str, out: Path | None) -> bool:
    return ".json" in (printed, out and out.suffix.lower())


def wants_csv(out: Path | None) -> TypeGuard[Path]:
    return out is not None and out.suffix.lower() == ".csv"


def emit(document: Document, data: dict[str, Any], printed: str, out: Path | None) -> None:
    """A CSV is left to the caller."""
    if out is not None and not wants_csv(out):
        save_document(document, out, data)
    sys.stdout.write(_written(document, data, printed))


def save_document(document: Document, out: Path, data: dict[str, Any] | None = None) -> None:
    """LaTeX takes its figures from a folder beside it, whose name TeX can read."""
    suffix, folder = out.suffix.lower(), f"{re.sub('[^A-Za-z0-9]+', '-', out.stem).strip('-') or 'report'}-figures"
    text = _written(document, data or {}, suffix, folder)
    for block in (block for section in document.sections for block in section.blocks if suffix == ".tex"):
        if isinstance(block, Picture):
            with replacing(out.parent / folder / f"{block.name}.pdf") as scratch:
                scratch.write_bytes(block.content)
    with results.saving(out) as file:
        file.write(text)


def _written(document: Document, data: dict[str, Any], suffix: str, figures: str = ".") -> str:
    if suffix == ".json":
        return json.dumps(with_nulls(data), allow_nan=False) + "\n"
    return as_latex(document, figures) if suffix == ".tex" else (as_html if suffix == ".html" else as_text)(document)
