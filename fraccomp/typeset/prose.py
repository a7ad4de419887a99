"""Finding the mathematics in a sentence that was written for a terminal, so that a page can set it as such.

Each token is translated where it stands. A wrong guess changes the typeface, never the content.
"""

import re
from collections.abc import Iterator

from fraccomp.typeset.document import Names, Verbatim
from fraccomp.typeset.formulas import Setter, scientific
from fraccomp.typeset.names import symbol_tex
from fraccomp.typeset.sentences import Sentence

_OWN_SYMBOLS = {
    **{name: symbol_tex(name) for name in ("R0", "c0", "c1", "pi", "Gamma", "Phi", *"FVKLTUatxwp")},
    **{f"c_{power}": symbol_tex(f"c_{power}") for power in range(10)},  # the coefficients of a closed form
    "t_end": r"t_{\text{end}}",
    "dR0": "dR_{0}",
    "dp": "dp",
    "d/dt": "d/dt",
    "D*": "D^{*}",
    "x*": "x^{*}",
    "|arg|": r"\left|\operatorname{arg}\right|",
    "log": r"\log",
}
_NUMBER = r"\d+(?:\.\d+)?(?:e[-+]?\d+)?i?"
_GAP = r"\)* ?(?:\*\*|<=|>=|->|[-+*/^=<>])? ?[-(]*"
_OPERATORS = {"*": r"\,", "<=": r"\le", ">=": r"\ge", "->": r"\mapsto"}


class Prose:
    def __init__(self, names: Names) -> None:
        self.names, self.setter = names, Setter(names.states)
        own = {name: symbol_tex(name) or "" for name in (*names.states, *names.others)}
        # A name such as rate may as well be the word.
        self._symbols = _OWN_SYMBOLS | {
            name: tex for name, tex in own.items() if not re.fullmatch(r"(\\mathit{\w+})?", tex)
        }
        known = "|".join(map(re.escape, sorted(self._symbols, key=len, reverse=True)))
        operand = rf"(?<![\w#'.\\])(?:{known}|{_NUMBER})(?![\w'%]|\.\d|,\d|-[a-z]{{3}}|(?<=\*)\*)"
        self._run = re.compile(rf"(?:(?<![\w-])-)?\(*{operand}(?:{_GAP}{operand})*\)*")
        self._token = re.compile(rf"{operand}|\*\*|<=|>=|->|\S")

    def pieces(self, text: str) -> Iterator[tuple[str, bool]]:
        """Each with whether it is LaTeX mathematics. If not, it is plain text."""
        if isinstance(text, Sentence):
            for part in text.parts:
                yield (part, False) if isinstance(part, str) else (part.tex(self.setter.math), True)
            return
        done = 0
        for match in () if isinstance(text, Verbatim) else self._run.finditer(text):
            start, end = match.span()
            while text[start] == "(" and text.count("(", start, end) > text.count(")", start, end):
                start += 1
            while text[end - 1] == ")" and text.count(")", start, end) > text.count("(", start, end):
                end -= 1
            if self._is_mathematics(text[start:end], text[end:]):
                yield from ((text[done:start], False), (self._translated(text[start:end]), True))
                done = end
        yield text[done:], False

    def _is_mathematics(self, run: str, rest: str) -> bool:
        is_article = run == "A" and re.match(r" (?!and |for |is |by )[a-z]", rest)
        return not is_article and not re.fullmatch(r"[\d. ()]+|(?:[\d.]+ )?a(?: [\d.]+)?", run)

    def _translated(self, run: str) -> str:
        tokens = self._token.findall(run)
        parts = [self._symbols.get(each) or _OPERATORS.get(each) or scientific(each) for each in tokens]
        for at in (at for at, token in enumerate(tokens) if token in ("^", "**")):
            last, depth = at + 1, 0
            while last < len(tokens) - 1 and (
                (depth := depth + (tokens[last] == "(") - (tokens[last] == ")")) or tokens[last] == "-"
            ):
                last += 1
            if (tokens[at + 1], tokens[last]) == ("(", ")"):
                parts[at + 1] = parts[last] = ""
            parts[at], parts[last] = "{}^{", parts[last] + "}"
        return " ".join(filter(None, parts))
