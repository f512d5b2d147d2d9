"""The factors that an upload's query declares for all of its columns, completed from their names and values."""

import re
from typing import Any

from pydantic import ValidationError

from models.data.factors import Factor, assumption_notes
from models.data.guesses import is_upside_down
from models.data.panel import Panel
from models.errors import InputError
from models.notes import Note, info, name_some
from service.datasets.files.options import UploadOptions

# Such as GBPUSD, GBP/USD and Yahoo's GBPUSD=X; or GBP alone.
_CURRENCY_PAIR = re.compile(r"([A-Z]{3})(?:[ /_.-]?([A-Z]{3})(?:=X)?)?")
# Markets quote each of these as the base against any that follows, and against all others.
_USUAL_BASES = ("EUR", "GBP", "AUD", "NZD", "USD")


def declared_by_query(panel: Panel, options: UploadOptions) -> tuple[Panel, list[Note]]:
    """The panel with the query's factor for every asset, and notes on what was read from names or assumed."""
    fields = options.model_dump(include={"factor_type", "currency", "scale", "curve", "convention"}, exclude_none=True)
    if not fields:
        return panel, []
    fields["type"] = fields.pop("factor_type", "price")
    pairs = _pairs(panel, options) if fields["type"] == "fx" else {}
    factors = {}
    for asset in panel.assets:
        try:
            factors[asset] = Factor(**(fields | pairs.get(asset, {})))
        except ValidationError as error:
            raise InputError("bad_factor", f"{asset}: {error.errors()[0]['ctx']['error']}.") from None
    panel, notes = panel.declaring(factors), []
    if pairs:
        readings = [f"{asset} as the price of one {each.base} in {each.quote}" for asset, each in factors.items()]
        message = (
            f"The exchange rates were read by their names and sizes: {name_some(readings, 3)}. If they are quoted the "
            "other way round, name them by their pairs with the assets option."
        )
        notes.append(info("currency_pairs", message, panel.assets))
    assumed = assumption_notes(dict(zip(panel.assets, panel.factors, strict=True)))
    return panel, notes + [note.as_sentence() for note in assumed]


def _pairs(panel: Panel, options: UploadOptions) -> dict[str, dict[str, Any]]:
    """Each column's base and quote.

    A column named JPY beside `currency=EUR` is either euros per yen or yen per euro. Its size may tell which. If not,
    it is read like the file's other columns, and the pair is marked as assumed unless those leave no doubt.
    """
    pairs: dict[str, dict[str, Any]] = {}
    upside_down: dict[str, bool | None] = {}  # of the columns that name one currency
    for column, asset in enumerate(panel.assets):
        found = _CURRENCY_PAIR.fullmatch(asset.upper())
        if not found or not (quote := found[2] or options.currency):
            raise InputError(
                "bad_factor",
                f"{asset} does not name two currencies. With the assets option, give it a name such as GBPUSD, "
                "for the price of one GBP in USD.",
            )
        pairs[asset] = {"base": found[1], "quote": quote}
        if not found[2]:
            values = panel.series(column).values * (options.scale or 1)
            upside_down[asset] = is_upside_down(found[1], quote, values[-1]) if len(values) else None
    evidence = set(upside_down.values()) - {None}
    like_the_others = evidence.pop() if len(evidence) == 1 else None
    for asset, by_size in upside_down.items():
        code, currency = pairs[asset].values()
        inverted = like_the_others if by_size is None else by_size
        if inverted:
            pairs[asset] = {"base": currency, "quote": code, "currency": code}
        against_custom = inverted and _rank(code) < _rank(currency)
        if by_size is None and (inverted is None or against_custom):
            pairs[asset]["assumed"] = ["pair"]
    return pairs


def _rank(currency: str) -> int:
    return _USUAL_BASES.index(currency) if currency in _USUAL_BASES else len(_USUAL_BASES)
