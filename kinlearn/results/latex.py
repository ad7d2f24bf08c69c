"""Tables as a LaTeX file that compiles by itself, and that a manuscript can `\\input` as well."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import pandas as pd
from tabulate import tabulate

from kinlearn.results.tables import Math, one_line

_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}", "`": r"\textasciigrave{}"},
}
_SYMBOLS = {"±": r"\pm", "−": "-", "…": r"\dots", "∂": r"\partial", "→": r"\to", "×": r"\times"}
_SYMBOLS |= {"⟨": r"\langle", "⟩": r"\rangle", "ε": r"\varepsilon", "λ": r"\lambda"}
_GREEK = "αβγδζηθικμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ"
for _letter in _GREEK:
    _name = unicodedata.name(_letter).split()[-1]
    _SYMBOLS[_letter] = "\\" + (_name.lower() if _letter.islower() else _name.title())

# A column with a cell of more characters is set as paragraphs.
_LONG = 45
# About this many characters fit across a manuscript's page, in a small font.
_CHARACTERS_ON_A_LINE = 80
# A tabular does not break across pages, so a longer table is set as several.
_ROWS_ON_A_PAGE = 30

_START = r"""% Compile this file with pdflatex, or \input it in a manuscript. It needs no package there.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \begingroup
  \def\kinlearnshow{\noindent\usebox0\par\medskip}
  \def\kinlearnend{\endgroup}
\else
  \documentclass[a4paper]{article}
  \usepackage[T1]{fontenc}
  \IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
  \usepackage{graphicx}
  \usepackage[landscape,margin=15mm]{geometry}
  \pagestyle{empty}
  \setlength{\parindent}{0pt}
  \def\kinlearnshow{%
    \ifdim\dimexpr\ht0+\dp0>.95\textheight\sbox0{\resizebox*{!}{.95\textheight}{\usebox0}}\fi
    \usebox0\par\bigskip}
  \def\kinlearnend{\end{document}}
  \begin{document}
\fi
\providecommand{\operatorname}[1]{\mathrm{#1}}
% Set the table #3 in the size #1. Its #2 columns of paragraphs share the width that the others leave.
\long\def\kinlearnset#1#2#3{%
  \def\kinlearncell##1{}\sbox0{#1#3}%
  \dimen0=\dimexpr\linewidth-\wd0-1pt\relax
  \ifdim\dimen0<.45\linewidth\dimen0=.45\linewidth\fi
  \ifnum#2>1 \divide\dimen0 by #2 \fi
  \edef\kinlearnwidth{\the\dimen0}%
  \def\kinlearncell##1{\parbox[t]{\kinlearnwidth}{\raggedright##1\strut}}\sbox0{#1#3}}
% A table that is wider than the line gets a smaller font, and is then scaled if graphicx is loaded.
\long\def\kinlearntable#1#2{\par\begingroup\kinlearnset{}{#1}{#2}%
  \ifdim\wd0>\linewidth\setlength{\tabcolsep}{4pt}\kinlearnset\small{#1}{#2}\fi
  \ifdim\wd0>\linewidth\kinlearnset\footnotesize{#1}{#2}\fi
  \ifdim\wd0>\linewidth\kinlearnset\scriptsize{#1}{#2}\fi
  \ifdim\wd0>\linewidth
    \ifdefined\resizebox\sbox0{\resizebox{\dimexpr\linewidth-1pt}{!}{\usebox0}}%
    \else\kinlearnset\tiny{#1}{#2}\fi
  \fi
  \kinlearnshow\endgroup}
"""
_FALLBACK = r"""% pdflatex shows a character that it has no font for by its number. LuaLaTeX and XeLaTeX use your fonts.
\def\kinlearnfallback#1#2{\ifcsname u8:\detokenize{#1}\endcsname\else
  \expandafter\def\csname u8:\detokenize{#1}\endcsname{#2}\fi}
"""


def escaped(value: object) -> str:
    """The text as it is. A symbol that stands alone is set as mathematics, and a word in any script is kept."""
    text = unicodedata.normalize("NFC", one_line(value))
    text = "".join(_ESCAPES.get(character, character) for character in text)
    text = re.sub(r"([-',])(?=\1)", r"\1{}", text)  # or two of them would join into another sign
    return re.sub(
        r"[^\x00-\x7f]+",
        lambda run: f"${_SYMBOLS[run[0]]}$" if run[0] in _SYMBOLS else run[0],
        text,
    )


def _cell(value: object) -> str:
    if not isinstance(value, Math):
        return escaped(value)
    # Braces keep a line from breaking inside a coefficient, such as (2.5 ± 0.1).
    return "$" + re.sub(r"\(-?\d[^()]*\)", r"{\g<0>}", value.latex) + "$"


def _widths(frame: pd.DataFrame) -> list[int]:
    """The characters in each column's longest cell."""
    return [max(len(str(cell)) for cell in (name, *cells)) for name, cells in frame.items()]


def _paragraph(value: object) -> str:
    """A long path has no spaces, so its line may break after a slash or an underscore."""
    text = _cell(value)
    if not isinstance(value, Math):
        text = re.sub(r"(/|\\_)(?=\w)", r"\1\\allowbreak{}", text)
    return rf"\kinlearncell{{{text}}}"


def table(frame: pd.DataFrame) -> str:
    long = [width > _LONG for width in _widths(frame)]

    def line(values: Iterable[object]) -> list[str]:
        cells = zip(values, long, strict=True)
        return [_paragraph(value) if wraps else _cell(value) for value, wraps in cells]

    rows = [line(values) for values in frame.itertuples(index=False)]
    pages = (
        rows[start : start + _ROWS_ON_A_PAGE] for start in range(0, len(rows), _ROWS_ON_A_PAGE)
    )
    tabulars = (
        tabulate(page, line(frame.columns), "latex_raw", disable_numparse=True) for page in pages
    )
    return "\n".join(f"\\kinlearntable{{{sum(long)}}}{{%\n{tabular}}}" for tabular in tabulars)


def in_blocks(frame: pd.DataFrame, labels: Sequence[object]) -> Iterator[pd.DataFrame]:
    """The table as several that are no wider than a page. Each has the columns `labels`, which name the rows."""
    # The gap between two columns is as wide as two characters.
    widths = {name: width + 2 for name, width in zip(frame, _widths(frame), strict=True)}
    left = _CHARACTERS_ON_A_LINE - sum(widths[name] for name in labels)
    room = max(left, _CHARACTERS_ON_A_LINE // 2)
    blocks: list[list[object]] = [[]]
    for name in (name for name in frame if name not in labels):
        if blocks[-1] and sum(widths[one] for one in (*blocks[-1], name)) > room:
            blocks.append([])
        blocks[-1].append(name)
    for block in blocks:
        yield frame[[name for name in frame if name in labels or name in block]]


def heading(text: str) -> str:
    return rf"\par\noindent\textbf{{{escaped(text)}}}\par\nobreak\smallskip"


def _stand_in(character: str) -> str:
    if character in _SYMBOLS:
        return rf"\ensuremath{{{_SYMBOLS[character]}}}"
    return rf"\mbox{{\tiny[U+{ord(character):04X}]}}"


def document(parts: Iterable[str]) -> str:
    """From what `table`, `heading` and `escaped` give."""
    body = "\n\n".join(parts)
    others = sorted({character for character in body if not character.isascii()})
    fallbacks = "".join(f"\\kinlearnfallback{{{c}}}{{{_stand_in(c)}}}\n" for c in others)
    return f"{_START}{_FALLBACK * bool(others)}{fallbacks}\n{body}\n\\kinlearnend\n"
