"""LaTeX mathematics as MathML, and an estimate of its width."""

from functools import lru_cache
from html import escape
from unicodedata import normalize
from xml.etree import ElementTree

from fraccomp.typeset.document import printable
from fraccomp.typeset.names import filled

_TALL = ("mfrac", "mtable", "msqrt", "mroot")
_SPACED = "+-\u2212=<>\u2264\u2265\u00b7\u2227\u2228\u2260"


def as_mathml(tex: str, *, display: bool = False) -> str:
    body = "".join(ElementTree.tostring(part, "unicode", short_empty_elements=False) for part in _tree(tex))
    return f"<math{' displaystyle=true' * display}>{filled(body, lambda name: escape(printable(name)))}</math>"


def width(tex: str) -> float:
    """In em, and rather too large than too small."""
    return _width(_tree(tex))


@lru_cache(maxsize=4_096)
def _tree(tex: str) -> ElementTree.Element:
    from latex2mathml.converter import convert  # only pages need it, and it reads a large table

    root = ElementTree.fromstring(convert(tex))
    for node in root.iter():
        node.tag = node.tag.rpartition("}")[2]
        text = node.text or ""
        if node.tag == "mtext" and text.startswith("@"):  # browsers would take text for a space between operators
            node.tag, node.attrib = "mi", {"mathvariant": "normal"}
        elif len(text) == 1 and "\U0001d400" <= text <= "\U0001d433":  # the page's font has no bold letters
            node.text, node.attrib = normalize("NFKC", text), {"mathvariant": "normal", "style": "font-weight:bold"}
        elif node.tag == "mo" and text.isalpha():  # browsers would space a function's name as an operator
            node.tag = "mi"
        elif (
            node.tag == "mi"
            and node.get("mathvariant") != "normal"
            and node.attrib.pop("mathvariant", "") != "italic"
            and len(text) == 1
            and "\u0391" <= text <= "\u03a9"
        ):
            node.set("mathvariant", "normal")  # as TeX has capital Greek letters
    for parent in root.iter("mrow"):
        if (
            len(parent) > 1
            and parent[0].get("form") == "prefix"
            and not any(node.tag in _TALL for node in parent.iter())
        ):
            for fence in (parent[0], parent[-1]):  # browsers would stretch them for a mere subscript
                fence.set("stretchy", "false")
        # A sign that opens a line or a bracket is no operator between two terms.
        for before, node in zip([None, *parent], parent, strict=False):
            if (
                node.tag == "mo"
                and node.text == "\u2212"
                and before is not None
                and before.tag == "mo"
                and before.text not in (")", "|")
            ):
                node.set("form", "prefix")
    return root


def _width(node: ElementTree.Element) -> float:
    widths = [_width(child) for child in node]
    if node.tag == "mfrac":
        return max(widths) + 0.3
    if node.tag in ("msub", "msup", "msubsup"):
        return widths[0] + 0.75 * max(widths[1:]) + 0.05
    if node.tag == "mtable":
        columns = zip(*([_width(cell) for cell in row] for row in node), strict=False)
        return sum(max(column) + 1 for column in columns)
    text = filled(node.text or "", str)
    own = sum(1.25 if each in _SPACED else 0.8 if each.isupper() or each in "mw" else 0.53 for each in text)
    return own + sum(widths) + {"msqrt": 1, "mroot": 1, "mspace": 0.2}.get(node.tag, 0)
