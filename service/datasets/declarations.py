"""The factors that an upload's query declares for all of its columns."""

import re

from pydantic import ValidationError

from models.data.factors import Factor
from models.data.panel import Panel
from models.errors import InputError
from models.notes import Note, info, name_some
from service.datasets.files.options import UploadOptions

# Such as GBPUSD, GBP/USD and Yahoo's GBPUSD=X; or GBP alone.
_CURRENCY_PAIR = re.compile(r"([A-Z]{3})(?:[ /_.-]?([A-Z]{3})(?:=X)?)?")


def declared_by_query(panel: Panel, options: UploadOptions) -> tuple[Panel, list[Note]]:
    """The panel with the query's factor for every asset, and a note on how exchange rates were understood."""
    fields = options.model_dump(include={"factor_type", "currency", "scale", "curve", "convention"}, exclude_none=True)
    if not fields:
        return panel, []
    fields["type"] = fields.pop("factor_type", "price")
    factors = {}
    for asset in panel.assets:
        try:
            factors[asset] = Factor(**fields, **(_pair(asset, options.currency) if fields["type"] == "fx" else {}))
        except ValidationError as error:
            raise InputError("bad_factor", f"{asset}: {error.errors()[0]['ctx']['error']}.") from None
    if fields["type"] != "fx":
        return panel.declaring(factors), []
    readings = [f"{asset} as the price of one {factor.base} in {factor.quote}" for asset, factor in factors.items()]
    message = (
        f"The exchange rates were read by their names: {name_some(readings, 3)}. If they are quoted the other way "
        "round, name them by their pairs with the assets option."
    )
    return panel.declaring(factors), [info("currency_pairs", message, panel.assets)]


def _pair(asset: str, currency: str | None) -> dict[str, str]:
    found = _CURRENCY_PAIR.fullmatch(asset.upper())
    if not found or not (quote := found[2] or currency):
        raise InputError(
            "bad_factor",
            f"{asset} does not name two currencies. With the assets option, give it a name such as GBPUSD, "
            "for the price of one GBP in USD.",
        )
    return {"base": found[1], "quote": quote}
