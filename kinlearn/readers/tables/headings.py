"""Headings that place their columns: `0.1`, `5 cm`, `c (mol/m^3) @ t=0.1`, `T5cm`, a date, or a label such as `TC-1`."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from kinlearn.data import units
from kinlearn.data.names import axis_of, listed, stem, words_of
from kinlearn.data.variables import ReadOptions
from kinlearn.readers.tables.cells import Kind, kind_of
from kinlearn.readers.tables.columns import Table, is_time, of_labels, own_heading
from kinlearn.readers.times.stamps import stamp

# Where all is in capitals, these are no other units. M, S and H may be.
_CAPITALS = "[CMU]M|MIN|SEC|HRS?|DAYS?"
_UNIT = rf"(?:{units.TIME.pattern}|{units.LENGTH.pattern}|{_CAPITALS})(?![^\W\d_])"
_DIGITS = r"(?:\d+(?:[.,]\d+)?|(?<!\w)\.\d+)(?:[eE][-+]?\d+)?"
_AFTER = rf"(?:[\s_]*(?P<open>[(\[])?(?P<unit>{_UNIT})(?(open)[)\]]))?[)\]]?"
_SIGNED = re.compile(rf"(?P<number>[-+−]?{_DIGITS}){_AFTER}")
# A hyphen after a letter or a digit joins words, and is no minus sign.
_PLACE = re.compile(rf"(?P<number>(?:(?<![^\W_])[-−])?{_DIGITS}){_AFTER}")
_PAIR = re.compile(
    rf"(?P<key>[^\W\d_]+)\s*(?:[(\[](?P<before>{_UNIT})[)\]])?\s*=\s*(?P<rest>[^=]*?)(?=[\s,;]+\w+\s*=|$)"
)
_RANGE = re.compile(rf"(\d+(?:\.\d+)?)\s*(?:[-–]|to)\s*(\d+(?:\.\d+)?)(?=\s*{_UNIT})")
_LONGEST = 300
# Between sensors, one gap is at most so many times the next.
_LEAP = 5
_HOUSEKEEPING = {"battery", "batt", "bat", "vbat", "supply", "panel", "cjc", "rssi", "ambient"}
# The key of a position whose axis the heading does not name.
UNNAMED = "?"


class Place(NamedTuple):
    """The field that a column holds, and the text of its position along each axis. A `label` numbers the column."""

    field: str
    texts: dict[str, str]
    label: bool = False


class Across(NamedTuple):
    """The `columns` that have a place, the field that each holds, and a row of positions for each."""

    columns: list[str]
    fields: list[str]
    places: Table


def _field(text: str) -> str:
    return re.sub(r"\(\s*\)|\[\s*\]", "", text).strip(" _@=:,.([#-").removesuffix(" at")


def _text(place: re.Match[str], unit: str | None = None) -> str:
    unit = place["unit"] or unit or ""
    return f"{place['number']} {unit.lower() if unit.isupper() and unit[1:] else unit}".strip()


def _stated(heading: str) -> Place | None:
    """A heading that is a position and nothing else, or that names its axes, as in `u(t=0.1)`."""
    bare = re.sub(r"\s*\([^()]*\)$", "", heading)
    if match := _SIGNED.fullmatch(heading):
        return Place("", {UNNAMED: _text(match)})
    if kind_of(bare) is Kind.VALUE:
        return Place(f"u{heading.removeprefix(bare)}" * (bare != heading), {UNNAMED: bare})
    texts, field = {}, heading
    for pair in _PAIR.finditer(heading):
        axis, rest = axis_of(pair["key"]), pair["rest"].strip()
        if axis and stamp(rest.rstrip(")]")):
            texts[axis], field = rest.rstrip(")]"), field.replace(pair[0], "")
        elif axis and (place := _SIGNED.match(rest)):
            texts[axis], field = (
                _text(place, pair["before"]),
                field.replace(pair[0], rest[place.end() :]),
            )
    field = re.sub(r"\s*[@(\[]\s*(?=[(\[]|$)", " ", field)
    return Place(_field(field), texts) if texts else None


def _numbered(headings: Sequence[str]) -> dict[str, Place]:
    """Each heading by the one of its numbers in which it differs from most others."""
    families: dict[tuple[str, str], dict[str, re.Match[str]]] = defaultdict(dict)
    for heading in headings:
        for match in _PLACE.finditer(heading):
            families[heading[: match.start()], heading[match.end() :]][heading] = match
    for before, after in [key for key in families if key[0].endswith("-")]:
        if (before[:-1], after) in families:  # x-5 beside x5 has a minus sign
            signed = {
                one: _SIGNED.match(one, len(before) - 1) for one in families.pop((before, after))
            }
            families[before[:-1], after] |= {one: match for one, match in signed.items() if match}
    found: dict[str, Place] = {}
    for (before, after), members in sorted(families.items(), key=lambda family: len(family[1])):
        word = re.search(r"([^\W\d_]+)[\s_:(\[-]*$", before)
        axis = axis_of(word[1]) if word else None
        field = _field(before[: word.start()] if word and axis else before)
        field = f"{field or 'u'} {after}" if after else field
        for heading, match in members.items():
            measured = axis or match["unit"] or re.search(r"\d[.,]\d", match["number"])
            found[heading] = Place(field, {axis or UNNAMED: _text(match)}, not measured)
    return found


def _first_unnumbered(headings: list[str], places: dict[str, Place]) -> dict[str, Place]:
    """Programs that number a name where it comes again leave the first as it is: u, u.1, u.2."""
    found = {}
    for heading, following in pairwise(headings):
        place = places.get(following)
        if heading not in places and place and place.label and place.field == heading:
            found[heading] = place._replace(
                texts={axis: str(int(n) - 1) for axis, n in place.texts.items()}
            )
    return found


def _centred(heading: str) -> str:
    """A layer such as `0-5 cm`, by its middle."""
    return _RANGE.sub(lambda ends: f"{(float(ends[1]) + float(ends[2])) / 2:.12g}", heading)


def _places(headings: Sequence[str], options: ReadOptions) -> dict[str, Place]:
    """Those of the headings that have one, in their order."""
    texts = {_centred(heading): heading for heading in headings if len(heading) <= _LONGEST}
    places = {text: place for text in texts if (place := _stated(own_heading(text)))}
    if "%" in (options.time_format or ""):
        places |= {
            text: Place("", {"t": text}) for text in texts if is_time(pd.Series([text]), options)
        }
    places |= _numbered(
        [text for text in texts if text not in places and own_heading(text) == text]
    )
    places |= _first_unnumbered(list(texts), places)
    return {heading: places[text] for text, heading in texts.items() if text in places}


def _counts(texts: pd.Series) -> bool:
    """Whether they are 0, 1, 2 or 1, 2, 3."""
    if not texts.str.fullmatch("[0-9]+").all():
        return False
    numbers = np.unique(texts.astype(float))
    return bool(numbers[0] <= 1 and (np.diff(numbers) == 1).all())


def _are_serial(texts: pd.Series) -> bool:
    """Whether the labels' numbers are too scattered to space the points, so that only the columns' order does.
    Depths such as 2, 5, 10, 20, 50 are not: they are in order, start near 0, and make no great leap."""
    numbers = texts.astype(float).unique()
    gaps = np.diff(np.sort(numbers))
    if not len(gaps) or np.ptp(numbers) / gaps.min() <= 1.5 * len(numbers):
        return False
    ordered = len(set(np.sign(np.diff(numbers)))) == 1
    leaps = gaps[1:] / gaps[:-1]
    gradual = ((leaps <= _LEAP) & (leaps >= 1 / _LEAP)).all()
    return not (ordered and gradual and np.abs(numbers).min() < np.ptp(numbers) / 2)


def across(headings: Sequence[str], options: ReadOptions, decimal: str | None) -> Across | None:
    """The most columns that are placed alike. `decimal` is the mark of the table's cells."""
    places = _places(headings, options)
    families = Counter((place.field, *place.texts) for place in places.values())
    if not families:
        return None
    (_, *axes), most = families.most_common(1)[0]
    chosen = {
        heading: place
        for heading, place in places.items()
        if list(place.texts) == axes and families[place.field, *axes] > most / 2
    }
    explicit = any("=" in heading for heading in chosen)
    if most < (2 if explicit else 3):
        return None
    texts = pd.DataFrame([place.texts for place in chosen.values()], range(1, len(chosen) + 1))
    labelled = all(place.label for place in chosen.values())
    notes: tuple[str, ...] = ()
    if labelled and _are_serial(texts[axes[0]]):
        notes = (f"The numbers in {listed(list(chosen)[:3])}, … only name evenly spaced points.",)
        texts[axes[0]] = pd.factorize(texts[axes[0]])[0].astype(str)
    counters = [axis for axis in axes if labelled or (not explicit and _counts(texts[axis]))]
    table = of_labels(texts, options, decimal)
    table = replace(table, counters=tuple(counters), notes=(*table.notes, *notes))
    return Across(list(chosen), [place.field for place in chosen.values()], table)


def _of_one_kind(headings: Sequence[str]) -> Sequence[str]:
    """Without a logger's own readings, and without the odd ones at either end where nearly all share a word."""
    words = {one: set(words_of(stem(one, True)[0])) for one in headings}
    own = [one for one in headings if not words[one] & _HOUSEKEEPING]
    own = own if len(own) > len(headings) / 2 else list(headings)
    shared = Counter(word for one in own for word in sorted(words[one])).most_common(1)
    alike = [n for n, one in enumerate(own) if shared and shared[0][0] in words[one]]
    return own[alike[0] : alike[-1] + 1] if len(alike) >= 0.75 * len(own) else own


def in_order(headings: Sequence[str]) -> Across:
    """Columns whose headings say nothing of their places. Of those that share a name or a unit, the most are taken."""
    headings = _of_one_kind(headings)
    shared = Counter(map(own_heading, headings))
    name, count = shared.most_common(1)[0]
    columns = [one for one in headings if count < 3 or one.startswith(name)]
    unit = Counter(stem(one, True)[1] for one in columns).most_common(1)[0][0]
    columns = [one for one in columns if count > 2 or stem(one, True)[1] == unit]
    field = name if count > 2 else f"u ({unit})" if unit else ""
    places = Table(pd.DataFrame({UNNAMED: range(len(columns))}), counters=(UNNAMED,))
    return Across(columns, [field] * len(columns), places)
