"""Weeks of a year, by the ISO calendar or by the epidemiological one of the CDC and PAHO."""

import re
from collections.abc import Collection
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

from fraccomp.errors import FraccompError, warn
from fraccomp.tables.cells import as_text, plain

ISO, EPIDEMIOLOGICAL = "iso", "epi"

_FIRST_WEEKDAY = {ISO: 0, EPIDEMIOLOGICAL: 6}  # Monday, Sunday
_WORD = "(?:w|wk|week|epi ?week|ew|cw|kw|woche|se|sem|semaine|semana|settimana|s(?=\\d\\d))[-_. ]*"
_YEAR, _WEEK = r"(?P<year>(?:1[89]|2[01])\d\d)", r"(?P<week>\d\d?)"
_MARKED = [rf"{_YEAR}[-/_., ]*{_WORD}{_WEEK}(?:-(?P<day>[1-7]))?", rf"{_WORD}{_WEEK}[-/_., ]+(?:of )?{_YEAR}"]
_BARE = [rf"{_YEAR}[-/_ ]{_WEEK}", rf"{_WEEK}[-/_ ]{_YEAR}", rf"{_YEAR}(?P<week>\d\d)(?:\.0)?"]


class Week(NamedTuple):
    year: int
    number: int
    day: int = 1
    marked: bool = True  # if not, it may be a month or a plain number

    def start(self, calendar: str) -> datetime | None:
        """None if its year has no such week. In both calendars, week 1 is the one that holds 4 January."""
        first, following = (_week_of(datetime(year, 1, 4), calendar) for year in (self.year, self.year + 1))
        start = first + timedelta(weeks=self.number - 1)
        return start + timedelta(self.day - 1) if first <= start < following else None


def spelled(cell: Any) -> Week | None:
    text = as_text(cell)
    for pattern in (*_MARKED, *_BARE):
        if match := re.fullmatch(pattern, text, re.IGNORECASE):
            day = match.groupdict().get("day") or 1
            return Week(int(match["year"]), int(match["week"]), int(day), pattern in _MARKED)
    return None


def are_named(header: str) -> bool:
    return bool(
        re.search(r"week(?!day|ly)|woche(?!ntag)|semaine|semana|settimana|(^|[^a-z])([kceym]w|wk|se)$", plain(header))
    )


def follow_each_other(found: Collection[Week]) -> bool:
    """As the weeks of a series do, and seasons such as 2020/21 or arbitrary numbers do not."""
    counts = sorted({52 * week.year + week.number for week in found})
    close = sum(later - earlier <= 4 for earlier, later in pairwise(counts))
    return all(1 <= week.number <= 53 for week in found) and 2 * close > len(counts) - 1


def calendar_of(found: Collection[Week], header: str, given: str | None) -> str:
    """The two differ in which years have a week 53."""
    if given is not None:
        if given not in _FIRST_WEEKDAY:
            raise FraccompError(f"weeks must be '{ISO}' or '{EPIDEMIOLOGICAL}', not {given!r}.")
        return given
    hint = re.search("iso|mmwr|epi", plain(header))
    preferred = [ISO, EPIDEMIOLOGICAL][:: -1 if hint and hint[0] != ISO else 1]
    possible = [each for each in preferred if all(week.start(each) for week in found)] or preferred[:1]
    if len(possible) == 1 or (hint and hint[0] != "epi"):
        return possible[0]
    first, last = min(found), max(found)
    spans = {each: last.start(each) - first.start(each) for each in possible}  # type: ignore[operator]
    if (shorter := min(spans, key=spans.__getitem__)) != possible[0]:
        warn(
            f"The weeks are read by the calendar weeks='{shorter}', since by '{possible[0]}' a week 53 would be "
            "missing. Give weeks (--weeks) to choose."
        )
    return shorter


def _week_of(day: datetime, calendar: str) -> datetime:
    return day - timedelta((day.weekday() - _FIRST_WEEKDAY[calendar]) % 7)
