"""A document's figures as vector graphics."""

import io
import warnings
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

from fraccomp.typeset.document import Picture
from fraccomp.typeset.names import symbol_tex

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# No date and no random identifier, so that the same report gives the same bytes.
_STYLE = {
    "svg.hashsalt": "fraccomp",
    "pdf.fonttype": 42,
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 12,
}
_METADATA = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None, "Creator": None, "Producer": None}}


def picture(
    name: str, caption: str, draw: Callable[["Figure"], object], symbols: Collection[str], kind: str
) -> Picture:
    """`kind` is "svg" or "pdf". A label that is one of `symbols` is set as mathematics."""
    from matplotlib import style
    from matplotlib.backend_bases import get_registered_canvas_class
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(figure := Figure())
        if figure.get_suptitle():  # the caption takes its place
            figure.suptitle("").set_in_layout(False)
        for axis in (axis for panel in figure.axes for axis in (panel.xaxis, panel.yaxis)):
            ticks = [tick.get_text() for tick in axis.get_ticklabels()]
            if any(each in symbols for each in ticks):
                axis.set_ticklabels(list(map(label_of, ticks)), parse_math=True)
        for text in figure.findobj(Text):
            if text.get_text() in (*symbols, "t") and (tex := symbol_tex(text.get_text())):
                text.set(text=f"${tex}$", parse_math=True)
        if engine := figure.get_layout_engine():  # savefig would draw the whole figure once more to lay it out
            figure.set_dpi(72)
            get_registered_canvas_class(kind)(figure)
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(content := io.BytesIO(), format=kind, metadata=_METADATA[kind])
    return Picture(name, caption, content.getvalue(), figure.get_figwidth())


def label_of(name: str) -> str:
    """For a Matplotlib label that is parsed as mathematics."""
    return f"${tex}$" if (tex := symbol_tex(name)) else name.replace("$", r"\$")
