"""The kinds of row that a holdings file has, and the words by which files name them."""

import re
from enum import Enum


class Kind(Enum):
    """What a row of a holdings file is."""

    HOLDING = "holding"
    CASH = "cash"
    MONEY_MARKET = "money market"
    TOTAL = "total"
    OPTION = "option"
    FUTURE = "future"
    BOND = "bond"
    DERIVATIVE = "derivative"


def words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{pattern})\b")


_CASH_WORDS = (
    "cash|barmittel|bargeld|liquiditat|kontostand|guthaben|verrechnungskonto|liquidites?|especes|liquidita|contanti|"
    "efectivo|liquidez|contanten|liquide middelen|kasse|pending activity|base summary|net other assets"
)
CASH = words(_CASH_WORDS)
MONEY_MARKET = words(r"money market|money mkt|mmf|geldmarkt\w*|marche monetaire|govt? cash|trsy oblig|sweep")
# The first that matches counts, so a bond fund is a holding and an equity option is an option.
_CATEGORIES = {
    Kind.OPTION: words("options?|optionen|opt|fop|calls?|puts?|optionsscheine?"),
    Kind.FUTURE: words("futures?|fut|terminkontrakte?"),
    Kind.DERIVATIVE: words("swaps?|forwards?|fx|forex|cfds?|devisentermingeschafte?"),
    Kind.MONEY_MARKET: MONEY_MARKET,
    Kind.CASH: words(f"{_CASH_WORDS}|currency"),
    Kind.HOLDING: words(r"equity|equities|stocks?|shares|stk|aktien?|aandelen|actions?|etfs?|funds?|\w*fonds|reit|adr"),
    Kind.BOND: words(
        r"bonds?|fixed income|treasury|bills?|\w*anleihen?|renten|obligations?|obligaties|obbligazioni|"
        r"treasuries|notes|debt|debentures?|commercial paper|floaters?|frns?"
    ),
}


def class_named(text: str) -> Kind | None:
    """The kind of row that an asset class or a caption stands for, given in plain words."""
    return next((kind for kind, pattern in _CATEGORIES.items() if pattern.search(text)), None)
