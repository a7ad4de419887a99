"""The saved fit from which a report takes its values."""

from collections.abc import Iterator

from fraccomp.report import fit
from fraccomp.report.paper.subject import Subject
from fraccomp.typeset.document import Block, Note, Verbatim


def fit_to_data(subject: Subject) -> Iterator[Block]:
    from fraccomp.runtime.fitting.plotting import draw_fit

    record = subject.request.fit
    assert record is not None
    if replaced := [name for name in record["params"] if name not in subject.intervals]:
        yield Note("Warning", Verbatim(f"The rest of this report has other values of {', '.join(replaced)}."))
    yield from fit.data(record)
    caption = "The data with the fit, above the residuals in standard deviations."
    yield subject.picture("fit", caption, lambda figure: draw_fit(figure, record))
    for part in (fit.estimates, fit.posterior, fit.against_order_one, fit.operators, fit.forecast):
        yield from part(record)
    yield from (Note("Warning", Verbatim(text)) for text in record["warnings"])
