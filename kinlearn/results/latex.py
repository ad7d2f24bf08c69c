"""Tables as a LaTeX file that compiles by itself, and that a manuscript can `\\input` as well."""

import re
import unicodedata
from collections.abc import Iterable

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

# A cell of more characters is set as a paragraph.
_LONG = 45
# A tabular does not break across pages, so a longer table is set as several.
_ROWS_ON_A_PAGE = 30

_START = r"""% Compile this file with pdflatex, or \input it in a manuscript. It needs no package there.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \begingroup
  \long\def\kinlearntable#1{\par\noindent#1\par\medskip}
  \def\kinlearnend{\endgroup}
\else
  \documentclass[a4paper]{article}
  \usepackage[T1]{fontenc}
  \IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
  \usepackage{graphicx}
  \usepackage[landscape,margin=15mm]{geometry}
  \pagestyle{empty}
  \setlength{\parindent}{0pt}
  \long\def\kinlearntable#1{\par\sbox0{#1}%
    \ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi
    \ifdim\dimexpr\ht0+\dp0>.95\textheight\sbox0{\resizebox*{!}{.95\textheight}{\usebox0}}\fi
    \usebox0\par\bigskip}
  \def\kinlearnend{\end{document}}
  \begin{document}
\fi
\providecommand{\operatorname}[1]{\mathrm{#1}}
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
    text = f"${value.latex}$" if isinstance(value, Math) else escaped(value)
    if len(str(value)) <= _LONG:
        return text
    width = 0.6 if isinstance(value, Math) else 0.35
    return rf"\parbox[t]{{{width}\linewidth}}{{\raggedright {text}\strut}}"


def table(frame: pd.DataFrame) -> str:
    cells = frame.map(_cell).rename(columns=_cell)
    pages = (
        cells[start : start + _ROWS_ON_A_PAGE] for start in range(0, len(cells), _ROWS_ON_A_PAGE)
    )
    tabulars = (
        tabulate(page, "keys", "latex_raw", showindex=False, disable_numparse=True)
        for page in pages
    )
    return "\n".join(f"\\kinlearntable{{%\n{tabular}}}" for tabular in tabulars)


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
