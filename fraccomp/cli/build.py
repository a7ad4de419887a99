"""fraccomp build."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from fraccomp.errors import FraccompError


def build(
    specs: Annotated[list[Path], typer.Argument(metavar="SPEC...", help="Python files that define `model`.")],
    out_dir: Annotated[Path, typer.Option("-o", "--out", metavar="DIR", help="The modules' folder.")] = Path(
        "generated"
    ),
    check: Annotated[bool, typer.Option("--check", help="Write nothing; exit 1 unless all are current.")] = False,
) -> None:
    """Write an importable module for each spec."""
    from fraccomp import compiler
    from fraccomp.storage import modules

    if out_dir.suffix == ".py" and not out_dir.is_dir():
        raise FraccompError(f"-o takes a folder, and {out_dir} looks like a file. A module is named after its spec.")
    sources: dict[Path, tuple[Path, str]] = {}
    for spec in specs:
        with redirect_stdout(sys.stderr):  # what a spec prints is no result
            name, source = compiler.translate(spec)
        path = out_dir / f"{name}.py"
        if path in sources and not sources[path][0].samefile(spec):
            raise FraccompError(f"{sources[path][0]} and {spec} would both be built as {path}. Rename one.")
        sources[path] = spec, source

    stale = False
    for path, (spec, source) in sources.items():
        if modules.is_current(path, source):
            print(f"{path} is current")
        elif check:
            stale = True
            print(f"{path} is {'out of date' if path.exists() else 'missing'}: build {spec} again")
        else:
            modules.write(path, source)
            print(f"wrote {path}")
    if stale:
        raise typer.Exit(1)
