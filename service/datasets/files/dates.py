"""Reads a column of dates, with the order of day, month and year that fits all of it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow.compute as pc

from models.arrays import Dates, Integers
from models.errors import InputError
from models.notes import Note, warning
from service.datasets.files.cells import TIME, Texts
from service.datasets.files.options import DateOrder, ReadOptions
from service.datasets.files.vocabulary import MONTHS, plain

Readings = tuple[date | None, date | None, date | None]

ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
SERIAL = r"\d{5}(?:[.,]\d+)?"
UNIX = r"\d{9,10}(?:\d{3}){0,3}(?:\.0+)?"
COMPACT = r"\d{6,8}(?:\.0+)?"
YEAR_AND_MONTH = r"(?:18|19|20)\d\d(?:0[1-9]|1[0-2])"
MOST_DATES = 400_000

_FIRST_YEAR, _LAST_YEAR = 1600, 2200
_TAIWAN_YEAR_ZERO = 1911
_THURSDAY, _FRIDAY, _SATURDAY, _SUNDAY = range(3, 7)
# In UTC, the midnights from New Zealand to Europe. New York closes at 20:00 and 21:00, so those prove nothing.
_EASTERN_MIDNIGHTS = {time(hour) for hour in (*range(11, 20), 22, 23)} | {time(18, 30)}
_FEW_TIMES = 4  # two markets, in summer and in winter
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_TIME = re.compile(rf"[t ,_]+({TIME})$", re.IGNORECASE)
_CLOCK = re.compile(
    r"(\d+):(\d\d)[\d:.,]* ?(?:([ap])\.? ?m\.?)? ?(z|utc|gmt)?(?:([+-])(\d\d?):?(\d\d)?)?", re.IGNORECASE
)
_HINTS: dict[DateOrder, str] = {
    "dmy": r"\b(dd mm (yy|aa)|tt mm jj|jj mm aa|ddmm(yy|aa)|dia mes ano|day month year)",
    "mdy": r"\b(mm dd (yy|aa)|mmdd(yy|aa)|mes dia ano|month day year)",
    "ymd": r"\b(yy|aa)+ ?mm ?dd",
}


@dataclass(frozen=True, eq=False)
class ReadDates:
    days: Dates
    order: DateOrder | None
    intraday: bool = False
    """Whether days tend to have several times."""
    notes: tuple[Note, ...] = ()


def too_many_dates() -> InputError:
    return InputError("limit_exceeded", f"There are over {MOST_DATES:,} dates or times: send one row for each day.")


def read_dates(texts: Texts, heading: str, where: Callable[[int], str], options: ReadOptions) -> ReadDates:
    """`where` names the row of a position in `texts`."""
    encoded = pc.dictionary_encode(texts)
    if len(encoded.dictionary) > MOST_DATES:
        raise too_many_dates()
    spellings: list[str] = encoded.dictionary.to_pylist()
    positions = encoded.indices.to_numpy()
    zone = _zone(options.timezone)
    monthly = options.date_order in (None, "ymd") and all(re.fullmatch(YEAR_AND_MONTH, text) for text in spellings)
    clocks: list[datetime] = []
    found = [_read(text + "01" * monthly, zone, clocks) for text in spellings]
    readings = dict(zip(ORDERS, np.array(found, dtype="datetime64[D]").T, strict=True))

    def quote(spelling: int) -> str:
        return f"{spellings[spelling][:40]!r} in {where(int(np.argmax(positions == spelling)))}"

    order = _choose(readings, heading, options.date_order, quote)
    _check_half_converted(spellings, readings[order], quote)
    days = readings[order]
    intraday = len(days) >= 1.5 * len(np.unique(days))
    evident = all(np.array_equal(others, days) for others in readings.values())
    notes = () if zone or intraday else _zone_notes(clocks)
    return ReadDates(days[positions], _evident_order(spellings[0]) if evident else order, intraday, notes)


def day_in_each_order(text: str) -> Readings:
    """One cell's date in each of `ORDERS`; None where it is no date."""
    return _read(text, None, [])


def from_serial(days: float) -> date:
    """Excel counts a 29 February 1900."""
    return date(1899, 12, 30) + timedelta(int(days + 1e-6) + (days < 60))


def _zone(name: str | None) -> ZoneInfo | None:
    try:
        return None if name is None else ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise InputError("unknown_timezone", f"{name} is not a time zone: give one such as Europe/Madrid.") from None


def _evident_order(text: str) -> DateOrder | None:
    """Of a date that reads in one way only."""
    if re.fullmatch(f"{SERIAL}|{UNIX}", text):
        return None
    month_first = re.match(r"([^\W\d_]+)\W*\d\d?\D+\d", text.rpartition("day, ")[2])
    return "ymd" if text[:4].isdigit() else "mdy" if month_first and month_first[1].lower() in MONTHS else "dmy"


def _read(text: str, zone: ZoneInfo | None, clocks: list[datetime]) -> Readings:
    """The date in each of `ORDERS`. Times in UTC or in no zone are added to `clocks`."""
    clock = None
    if re.fullmatch(UNIX, text):
        digits = text.partition(".")[0]
        moment = datetime.fromtimestamp(int(digits) // 1000 ** ((len(digits) - 9) // 3), UTC)
        readings, clock = _same(moment.date()), moment.timetz()
    else:
        if stamp := _TIME.search(text[:100]):
            text, clock = text[: stamp.start()], _clock(stamp[1])
        readings = _day(text[:100].lower())
    if clock is None or (day := readings[0] or readings[1] or readings[2]) is None:
        return readings
    if zone is None or clock.tzinfo is None:
        if not clock.utcoffset():
            clocks.append(datetime.combine(day, clock))
        return readings
    dmy, mdy, ymd = (day and datetime.combine(day, clock).astimezone(zone).date() for day in readings)
    return dmy, mdy, ymd


def _clock(text: str) -> time | None:
    """None if it names a zone other than by its offset from UTC."""
    found = _CLOCK.fullmatch(text)
    if not found:
        return None
    hour = int(found[1]) if not found[3] else int(found[1]) % 12 + 12 * (found[3].lower() == "p")
    offset = timedelta(hours=int(found[6] or 0), minutes=int(found[7] or 0))
    try:
        zone = timezone(-offset if found[5] == "-" else offset) if found[4] or found[5] else None
        return time(hour, int(found[2]), tzinfo=zone)
    except ValueError:
        return None


def _same(day: date | None) -> Readings:
    return day, day, day


def _date(year: str, month: str | int, day: str | int) -> date | None:
    """A year of two digits is the latest that is not after next year."""
    number = int(year)
    if len(year) == 2:
        latest = date.today().year + 1
        number = latest - (latest - number) % 100
    try:
        return date(number, int(month), int(day)) if _FIRST_YEAR <= number <= _LAST_YEAR else None
    except ValueError:
        return None


def _day(text: str) -> Readings:
    """A month or a quarter is dated on its first day."""
    if _ISO.fullmatch(text):
        return _same(_date(text[:4], text[5:7], text[8:]))
    if re.fullmatch(SERIAL, text):
        return _same(from_serial(float(text.replace(",", "."))))
    parts = re.findall("[0-9]+", text)
    if re.fullmatch(COMPACT, text):
        digits = parts[0].zfill(8) if len(parts[0]) == 7 else parts[0]
        one, two, year = digits[:2], digits[2:4], digits[4:]
        ymd = _date(digits[:-4], digits[-4:-2], digits[-2:]) if len(parts[0]) != 7 else None
        return _date(year, two, one), _date(year, one, two), ymd
    if not 0 < len(parts) <= 3 or max(map(len, parts)) > 4:
        return _same(None)
    if months := [MONTHS[word] for word in re.findall(r"[^\W\d_]+", text) if word in MONTHS]:
        if len(parts) < 3:
            return _with_month_name(parts, months[-1], text)
    elif len(parts) == 2:
        month, year = sorted(parts, key=len)
        return _same(_date(year, 3 * int(month) - 2 if "q" in text else month, 1))
    if len(parts) < 3:
        return _same(None)
    one, two, three = parts
    if len(one) == 3:
        return _same(_date(str(int(one) + _TAIWAN_YEAR_ZERO), two, three))
    if len(one) == 4:
        return _same(_date(one, two, three))
    return _date(three, two, one), _date(three, one, two), _date(one, two, three) if len(three) <= 2 else None


def _with_month_name(parts: list[str], month: int, text: str) -> Readings:
    if len(parts) == 1:
        return _same(_date(parts[0], month, 1))
    one, two = parts
    if len(one) == 4:
        return _same(_date(one, month, two))
    usual = _date(two, month, one)
    return (usual, usual, _date(one, month, two)) if len(two) == 2 and text[0].isdigit() else _same(usual)


def _choose(
    readings: dict[DateOrder, Dates], heading: str, given: DateOrder | None, quote: Callable[[int], str]
) -> DateOrder:
    failures = {order: np.flatnonzero(np.isnat(days)) for order, days in readings.items()}
    fitting = [order for order in ([given] if given else ORDERS) if not len(failures[order])]
    if not fitting:
        best = given or min(ORDERS, key=lambda order: len(failures[order]))
        first = int(failures[best][0])
        if all(first in failed for failed in failures.values()):
            raise InputError("unreadable_date", f"{quote(first)} is not a date: correct it, or set date_format.")
        raise InputError(
            "unreadable_date",
            f"{quote(first)} is not a date in the order {best}, which {'is set' if given else 'the others have'}: "
            "write day and month in one order throughout, or correct date_order.",
        )
    if all(np.array_equal(readings[order], readings[fitting[0]]) for order in fitting):
        return fitting[0]
    if len(hinted := [order for order in fitting if re.search(_HINTS[order], plain(heading))]) == 1:
        return hinted[0]
    if len(likely := _likely(readings, fitting)) == 1:
        return likely[0]
    first = int(np.argmax(readings[likely[0]] != readings[likely[1]]))
    raise InputError(
        "ambiguous_dates",
        f"The order of day, month and year is ambiguous: {quote(first)} may be {readings[likely[0]][first]} or "
        f"{readings[likely[1]][first]}. Set date_order to {' or '.join(likely)}.",
    )


def _likely(readings: dict[DateOrder, Dates], fitting: list[DateOrder]) -> list[DateOrder]:
    """The readings that remain plausible, without those that repeat another."""
    if "mdy" in fitting and "dmy" in fitting and np.array_equal(readings["dmy"], readings["mdy"]):
        fitting = [order for order in fitting if order != "mdy"]
    if "ymd" in fitting:
        fitting = _place_of_year(readings, fitting)
    if fitting != ["dmy", "mdy"]:
        return fitting
    # No day is above 12, as in monthly data. Only one reading makes its steps even.
    gaps = {order: _steps(np.unique(readings[order])) for order in fitting}
    even = [order for order, gap in gaps.items() if len(gap) >= 12 and gap.max() <= 1.5 * gap.min()]
    return even if len(even) == 1 else fitting


def _place_of_year(readings: dict[DateOrder, Dates], fitting: list[DateOrder]) -> list[DateOrder]:
    """A year of two digits comes last, unless that scatters dates which are otherwise close or in order."""
    last: list[DateOrder] = [order for order in fitting if order != "ymd"]
    steps = {order: _steps(readings[order]) for order in fitting}
    if not len(steps["ymd"]):
        return fitting
    in_order = [order for order, step in steps.items() if abs(np.sign(step).mean()) > 0.97]
    if in_order == ["ymd"]:
        return in_order if len(steps["ymd"]) >= 20 else fitting
    if in_order and "ymd" not in in_order:
        return last
    widest = {order: _steps(np.sort(readings[order])).max() for order in fitting}
    return last if min(widest[order] for order in last) <= widest["ymd"] else fitting


def _steps(days: Dates) -> Integers:
    return np.diff(days).astype(np.int64)


def _check_half_converted(spellings: list[str], days: Dates, quote: Callable[[int], str]) -> None:
    """A spreadsheet of another locale swaps day and month where it can, and leaves the other dates as text."""
    converted = np.array([bool(_ISO.match(text) or re.fullmatch(SERIAL, text)) for text in spellings])
    if converted.all() or not converted.any():
        return
    day = (days - days.astype("datetime64[M]")).astype(np.int64) + 1
    steps = _steps(days)
    if day[converted].max() <= 12 < day[~converted].min() and steps.min() < 0 < steps.max():
        raise InputError(
            "swapped_dates",
            f"A spreadsheet seems to have swapped day and month in some dates, such as "
            f"{quote(int(converted.argmax()))}, and left the others as text. Send the file as it was downloaded.",
        )


def _zone_notes(clocks: list[datetime]) -> tuple[Note, ...]:
    """Midnight east of Greenwich is the day before in UTC, which moves a market's first weekday to its weekend.

    Each time of day is judged by itself, since a file may hold several markets.
    """
    by_time: dict[time, list[datetime]] = {}
    for clock in clocks:
        if clock.hour >= 10:
            by_time.setdefault(clock.timetz(), []).append(clock)
    advice = "timezone to the market's, such as Asia/Tokyo, or to UTC to keep the dates as written."
    has_fixed_times = len(by_time) <= _FEW_TIMES
    notes = []
    for moment, own in by_time.items():
        days = np.bincount([clock.weekday() for clock in own], minlength=7)
        early = _a_day_early(days)
        if early and moment.tzinfo and (has_fixed_times or not moment.minute):
            found = "The times are in UTC and fall on the eve of a market's week, so they seem a day early."
            raise InputError("ambiguous_timezone", f"{found} Set {advice}")
        may_be_early = early or (moment.tzinfo and (days[_SUNDAY] or not days[_FRIDAY]))
        if may_be_early and has_fixed_times and moment.replace(tzinfo=None) in _EASTERN_MIDNIGHTS:
            message = (
                f"The rows at {moment:%H:%M} were dated as written. If that is a local midnight given in UTC, they "
                f"are a day early. {'Set' if moment.tzinfo else 'Then add Z to each time, and set'} {advice}"
            )
            notes.append(warning("doubtful_timezone", message))
    return tuple(notes[:1])


def _a_day_early(days: Integers) -> bool:
    """Whether these counts of weekdays run from Sunday to Thursday, or from Saturday to Wednesday."""
    if 4 * (days[_FRIDAY] + days[_SATURDAY]) < days[_SUNDAY]:
        return True
    return bool(days[_SATURDAY] and days[:_THURSDAY].any() and not days[_THURSDAY] + days[_FRIDAY] and days.sum() > 4)
