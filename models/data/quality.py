"""Notes on data that would mislead a model: bad ticks, splits, stale prices, gaps and quotes dated late."""

from collections.abc import Iterator, Sequence

import numpy as np

from models.arrays import Array, Dates
from models.data.period import weekdays
from models.notes import Note, name_some, notes_by_asset, warning

# A jump is measured in robust standard deviations of the returns around it.
JUMP_DEVIATIONS = 10
LONE_JUMP_DEVIATIONS = 25
STALE_RUN = 5
STALE_SHARE = 0.1
GAP_DAYS = 10

_NEIGHBOURS = 30
_MOST_JUMPS = 40
_MOST_REFERENCES = 64
_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 50, 100, 1000])
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def review(assets: Sequence[str], returns: Array, dates: Dates | None, spans: Array | None = None) -> list[Note]:
    """Notes on log returns, NaN where an asset has none. `spans` holds the days that each return covers."""
    found = []
    for column, asset in enumerate(assets):
        rows = np.flatnonzero(~np.isnan(returns[:, column]))
        series, days = returns[rows, column], None if dates is None else dates[rows]
        places = rows + 1 if days is None else days
        notes = [_jumps(series, places), _stale(series, places, days)]
        if spans is not None and days is not None:
            notes.append(_gaps(spans[rows, column], days))
        found += [(asset, note) for note in notes if note]
    return notes_by_asset([*found, *_lagged(assets, returns)]) + _closed_days(returns, dates)


def _at(place: np.generic) -> str:
    return f"on {place}" if isinstance(place, np.datetime64) else f"at return {place}"


def _jumps(returns: Array, places: np.ndarray) -> Note | None:
    sizes = np.abs(returns)
    moves = sizes[sizes > 0]
    if len(moves) < 3:
        return None
    small = (len(moves) - 1) // 3
    large = np.flatnonzero(sizes > max(0.02, 12 * np.partition(moves, small)[small]))
    found: dict[int, str] = {}
    reversals = set()
    for row in np.sort(large[np.argsort(-sizes[large])[:_MOST_JUMPS]]).tolist():
        if row in reversals:
            continue
        around = np.concatenate([sizes[max(row - _NEIGHBOURS, 0) : row], sizes[row + 2 : row + _NEIGHBOURS]])
        around = np.sort(around[around > 0] if np.count_nonzero(around) >= 5 else moves)
        deviation = 1.5 * around[(len(around) - 1) // 2]
        if sizes[row] < JUMP_DEVIATIONS * deviation:
            continue
        undone = np.flatnonzero(np.abs(returns[row + 1 : row + 4] + returns[row]) < 0.25 * sizes[row])
        ratio = _SPLITS[np.abs(np.log(_SPLITS) - sizes[row]).argmin()]
        if len(undone):
            reversals.add(row + 1 + int(undone[0]))
            found[row] = " and back, like a bad tick"
        elif abs(np.log(ratio) - sizes[row]) < min(0.02 + 2 * deviation, 0.06):
            found[row] = f", like a split or a change of unit of {ratio:g} to 1"
        elif sizes[row] > 0.4 or sizes[row] > max(0.1, LONE_JUMP_DEVIATIONS * deviation):
            found[row] = ""
    if not found:
        return None
    worst = sorted(found, key=lambda row: -sizes[row])
    told = [f"{np.expm1(min(returns[row], 50)):+.1%} {_at(places[row])}{found[row]}" for row in worst[:3]]
    more = f"; and {len(worst) - 3} more" if len(worst) > 3 else ""
    message = (
        f"moves far beyond those around them: {'; '.join(told)}{more}. "
        "If they are not real, send adjusted prices or null, or leave that period out."
    )
    return warning("suspect_jump", message)


def _stale(returns: Array, places: np.ndarray, days: Dates | None) -> Note | None:
    still = returns == 0
    if still.sum() < 2:
        return None
    signs, advice = [], "Send null for days without trading"
    if days is not None:
        weekday = weekdays(days)
        counts, unchanged = np.bincount(weekday, minlength=7), np.bincount(weekday, still, 7)
        filled = np.flatnonzero((counts >= 3) & (unchanged >= 0.9 * counts))
        if len(filled) and still.mean() < 0.6:
            signs.append(f"weekends look filled in (no move on {', '.join(_WEEKDAYS[day] + 's' for day in filled)})")
            advice += ", or use drop_weekends in POST /v1/datasets/combine"
        closed = days[still]
        holidays = _fixed_holidays(closed).sum()
        if holidays >= 2 and holidays >= 0.9 * _fixed_holidays(days).sum():
            signs.append("holidays look filled in (no move on 25 December or 1 January)")
    edges = np.flatnonzero(np.diff(still, prepend=False, append=False))
    runs = edges[1::2] - edges[::2]
    if runs.max() >= STALE_RUN:
        signs.append(
            f"the price stands still for {runs.max()} returns, starting {_at(places[edges[2 * runs.argmax()]])}"
        )
    if still.mean() >= STALE_SHARE and still.sum() >= 10:
        signs.append(f"{still.sum()} of {len(still)} returns are zero")
    if not signs:
        return None
    return warning("stale_prices", f"{'; '.join(signs)}. That understates risk and dependence. {advice}.")


def _fixed_holidays(days: Dates) -> np.ndarray:
    ahead = days + 7
    return np.isin((ahead - ahead.astype("datetime64[Y]")).astype(np.int64), (0, 7))


def _gaps(spans: Array, days: Dates) -> Note | None:
    if len(spans) < 2 or spans.max() <= GAP_DAYS:
        return None
    long = spans > max(GAP_DAYS, 2.5 * np.quantile(spans, 0.5, method="lower"))
    if not long.any():
        return None
    message = (
        f"{long.sum()} of its returns span a long gap and count as one period; the longest covers {spans.max():.0f} "
        f"days to {days[spans.argmax()]}. Fill in the missing prices, or start after the gap."
    )
    return warning("long_gap", message)


def _closed_days(returns: Array, dates: Dates | None) -> list[Note]:
    """Rows on which nothing moves, though assets seldom stand still by themselves."""
    still = returns == 0
    closed = (still.sum(axis=1) >= 3) & (still | np.isnan(returns)).all(axis=1)
    if closed.sum() < 3 or closed.all() or still[~closed].mean() > 0.2:
        return []
    first = closed.argmax()
    message = (
        f"No asset moves in {closed.sum()} rows, the first {_at(first + 1 if dates is None else dates[first])}: "
        "days without trading look filled in, which understates risk. Leave those rows out."
    )
    return [warning("stale_prices", message)]


def _lagged(assets: Sequence[str], returns: Array) -> Iterator[tuple[str, Note]]:
    """Assets that follow the previous day of at least a third of the assets that they are related to."""
    if len(assets) < 2 or len(returns) < 40:
        return
    series = np.array(returns.T, order="C")
    missing = np.isnan(series)
    series[missing] = 0
    present = (~missing).astype(np.float32)
    counts = np.maximum(present.sum(axis=1, keepdims=True), 1)
    bound = 3 * np.abs(series).sum(axis=1, keepdims=True) / counts  # so that no single day decides
    np.clip(series, -bound, bound, out=series)
    series -= series.sum(axis=1, keepdims=True) / counts
    series *= present
    scores = (series / np.maximum(np.sqrt((series**2).sum(axis=1, keepdims=True) / counts), 1e-12)).astype(np.float32)
    others = np.unique(np.linspace(0, len(assets) - 1, _MOST_REFERENCES).astype(int))

    def correlations(own: slice, theirs: slice) -> tuple[Array, Array]:
        pairs = np.maximum(present[:, own] @ present[others, theirs].T, 1)
        return np.clip(scores[:, own] @ scores[others, theirs].T / pairs, -1, 1), 1 / np.sqrt(pairs)

    same, _ = correlations(slice(None), slice(None))
    late, error = correlations(slice(1, None), slice(-1))
    floor, itself = np.maximum(0.15, 4.5 * error), np.arange(len(assets))[:, None] == others
    follows = (np.abs(late) > np.maximum(floor, np.abs(same) + error)) & ~itself
    related = (follows | (np.abs(same) > floor)) & ~itself
    for row in np.flatnonzero(follows.any(axis=1) & (3 * follows.sum(axis=1) >= related.sum(axis=1))):
        leaders = sorted(np.flatnonzero(follows[row]), key=lambda other: -abs(late[row, other]))
        message = (
            f"it follows the previous day of {name_some([assets[others[other]] for other in leaders], 3)} more than "
            f"the same day (correlation {late[row, leaders[0]]:.2f} against {same[row, leaders[0]]:.2f} for the "
            "first), which misstates a portfolio's risk. If it is dated a day after it trades, as official rates "
            'often are, give it "shift": -1 in POST /v1/datasets/combine; if its market closes hours earlier, use '
            "prices taken at one time of day."
        )
        yield assets[int(row)], warning("lagged_series", message)
