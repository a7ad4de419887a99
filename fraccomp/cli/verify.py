"""fraccomp verify."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from fraccomp.cli import options


def verify(
    spec: options.Spec,
    claims: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Check the formulas in this file, which defines `claims`.")
    ] = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
    points: Annotated[
        int,
        typer.Option("--samples", "--points", metavar="N", help="How many points to try. Costly checks try a share."),
    ] = 50,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Check this property alone. Repeatable.")
    ] = None,
    t_end: options.EndTime = None,
    method: options.Method = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Check every derivation, or formulas derived by hand."""
    from fraccomp.cli import documents, results
    from fraccomp.storage.files import with_nulls
    from fraccomp.symbolic.derivation import Derivation
    from fraccomp.typeset.document import Document, Section
    from fraccomp.verification.outcome import Verification
    from fraccomp.verification.run import outcomes

    options.check_suffix(out, "-o", documents.SUFFIXES)
    options.keep_hypothesis_in_the_cache()
    derivation, module, params, initial = documents.load(spec, settings)
    given = {"params": params, "initial": initial, "t_end": t_end, "method": method}
    names = [name.strip() for each in only for name in each.split(",")] if only else None
    found, printed = [], sys.stdout
    with redirect_stdout(sys.stderr):  # what a claims file prints is no result
        for outcome in outcomes(Derivation(derivation._system), module, given, claims, names, seed, points):
            found.append(outcome)
            if not as_json:
                print(outcome, file=printed, flush=True)
    verification = Verification(module.NAME, seed, found)
    data = json.dumps(with_nulls(verification._data()), allow_nan=False)
    print(data if as_json else f"\n{verification._summary()}")
    if out is not None and out.suffix.lower() in (".tex", ".html"):
        section = Section("Checks", [verification._table()])
        documents.save_document(Document(verification._summary(), [section], derivation._system.names), out)
    elif out is not None:
        with results.saving(out) as file:
            print(data if out.suffix.lower() == ".json" else verification, file=file)
    if not verification.passed:
        raise typer.Exit(1)
