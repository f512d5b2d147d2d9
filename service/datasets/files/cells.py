"""Tells numbers, dates, missing values and other text apart, by their look alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from service.datasets.files.vocabulary import MONTHS

Texts = Any
"""An Arrow array of strings. Arrow's patterns run in linear time and leave other threads free."""
Mask = NDArray[np.bool_]

EMPTY, MISSING, NUMBER, DATE, TEXT = range(5)

_CODES = "USD|EUR|GBP|GBp|JPY|CHF|CAD|AUD|NZD|CNY|HKD|INR|SEK|NOK|DKK|PLN|ZAR|TRY|BRL|MXN|COP|CLP|PEN|ARS|UYU"
CURRENCY_BEFORE = rf"(?:[A-Z]{{0,3}}\p{{Sc}}|S/\.?|(?:{_CODES}|kr\.?|Fr\.|Rs\.?) )"
CURRENCY_AFTER = rf"(?:[A-Z]{{0,3}}\p{{Sc}}|{_CODES}|kr\.?|zł|Kč)"
PLAIN_NUMBER = r"^-?\d+(?:\.\d+)?$"
_GROUPED = r"\d{1,3}(?:(?:,\d{2,3})*,\d{3}(?:\.\d*)?|(?:\.\d{3})+(?:,\d*)?|(?:[ '’]\d{3})+(?:[.,]\d*)?)"
_DIGITS = rf"(?:\d+(?:[.,]\d*)?|[.,]\d+|{_GROUPED})(?:[eE][+-]?\d{{1,3}})?"
_AMOUNT = rf"(?:{CURRENCY_BEFORE} ?)?{_DIGITS} ?(?:%|{CURRENCY_AFTER})?"
_NUMBER = (
    rf"^(?:[+-]? ?{_AMOUNT}|{_AMOUNT}-|{CURRENCY_BEFORE} ?[+-] ?{_DIGITS}|{CURRENCY_BEFORE}? ?\( ?{_AMOUNT} ?\)%?)$"
)

ZONE = r"(?:z|(?:utc|gmt)?[+-]\d{1,2}(?::?\d\d)?|[a-z]{2,4})"
TIME = rf"\d{{1,2}}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.? ?m\.?)? ?{ZONE}?"
_MONTH = f"(?:{'|'.join(MONTHS)})"
_JOIN = r"[-/.,' ]*(?:(?:de|del|of) )?"
_DAY, _YEAR, _MARK = r"\d{1,2}(?:st|nd|rd|th|er|º|°)?", r"(?:\d{4}|\d\d)", r"(?:[-/.] ?| )"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun|lun|mar|mi[eé]|jue|vie|s[aá]b|dom|seg|ter|qua|qui|sex)[a-záéç-]*[.,]* )?"
_DAYS = "|".join(
    (
        rf"\d{{4}}{_MARK}\d{{1,2}}{_MARK}\d{{1,2}}\.?",
        rf"\d{{1,2}}{_MARK}\d{{1,2}}{_MARK}{_YEAR}",
        rf"{_DAY}{_JOIN}{_MONTH}{_JOIN}{_YEAR}",
        rf"\d{{4}}{_JOIN}{_MONTH}{_JOIN}{_DAY}",
        rf"{_MONTH}{_JOIN}{_DAY}[-/., ]+{_YEAR}",
        r"1[01]\d/\d\d/\d\d",  # Taiwan's calendar
        r"\d{4}[年년] ?\d{1,2}[月월] ?\d{1,2}[日일]",
    )
)
_PERIODS = "|".join(
    (
        rf"{_MONTH}{_JOIN}\d{{4}}|{_MONTH}\.?[-/.]?\d\d|\d{{4}}{_JOIN}{_MONTH}\.?",
        r"\d{4}(?:[-/]|-?m)\d{1,2}|\d{1,2}[-/]\d{4}|\d{4}[- ]?q[1-4]|q[1-4][- ]\d{4}",
    )
)
_DATE = rf"(?i)^(?:{_WEEKDAY}(?:{_DAYS})(?:[t ,_]+{TIME}|z)?|\d{{8}}[t ]{TIME}|{_PERIODS})$"
_MISSING = (
    r"(?i)^(?:[-._–—?*…x]{1,4}|\p{Sc} ?-|null|none|nil|-?nan|nat|<na>|\\n|[ns][/.]? ?[adeci]\.?|missing|#.*|"
    r"(?:bank )?holiday|feriado|festivo|closed|no data|not available|no value available|sin datos?|sem dados?)$"
)


def matches(texts: Texts, pattern: str) -> Mask:
    found: Mask = pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)
    return found


def classify(texts: Texts, missing: Sequence[str] = ()) -> NDArray[np.int8]:
    kinds = np.where(pc.binary_length(texts).to_numpy() == 0, np.int8(EMPTY), np.int8(TEXT))
    kinds[matches(texts, PLAIN_NUMBER)] = NUMBER
    for kind, pattern in ((DATE, _DATE), (NUMBER, _NUMBER), (MISSING, _MISSING)):
        if (undecided := kinds == TEXT).any():
            kinds[undecided] = np.where(matches(texts.filter(undecided), pattern), np.int8(kind), np.int8(TEXT))
    if missing:
        kinds[pc.is_in(texts, pa.array(missing, texts.type)).to_numpy(zero_copy_only=False)] = MISSING
    return kinds
