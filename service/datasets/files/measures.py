"""Recognises the headings of yields, ratios and other figures that describe an asset and are not its price."""

import re
from collections.abc import Mapping

from service.datasets.files.vocabulary import LONGEST_TICKER, plain, role_of, without_brackets

# No asset's name ends like this, apart from high-yield funds.
_CERTAIN = re.compile(
    r"(?:^| )(?:(?<!high )(?<!high dividend )(?<!high div )(?:yield|yld)(?: to \w+| ind| indicated)?|ytm|ratio|"
    r"p [ebs]|p bv|p cf|price (?:to )?(?:earnings|book|sales|cash flow)(?: value)?|ev (?:to )?(?:ebitda|sales)|"
    r"(?:earnings|dividends?|value|sales) per share|"
    r"(?:market|mkt) ?cap\w*|market value|shares outstanding|sh out|number of shares|open int(?:erest)?|"
    r"dividendenrendite|rentabilidad por dividendo|capitalizacion(?: bursatil)?|marktkapitalisierung)$"
    r"|\b(?:dvd|yld) (?:yld|12m|ytm|cnv|sh)\b"
    r"|(?:市盈率|市净率|市销率|股息率|换手率|市值|本益比|殖利率|利回り|時価総額|純資産総額|배당수익률|시가총액)\d?$"
)
# These may be tickers or parts of names: PE, Low Volatility, Total Return.
_POSSIBLE = (
    "pe|pe10|per|pb|pbr|ptbv|cape|dy|mv|vo|eps|dps|bps|roe|roa|beta|volatility|volatility \\d+d|implied vol|duration|"
    "dividends?|div|earnings|book value|payout|weight|shares|turnover|change|chg|kgv|rendite|rendement|"
    "yield|dividend yield|div yield|pe ratio|market cap"
)
_RETURNS = "|(?:daily |log |simple )?returns?|retx?|收益率"
_QUALIFIERS = re.compile(r"(?: (?:ttm|ltm|ntm|fwd|12m|pct|percent|in|x|usd|eur|gbp|mn|bn|m))+$")


def is_measure(heading: str) -> bool:
    """Whether a heading cannot be a price, whatever stands beside it."""
    return role_of(heading) is None and any(_CERTAIN.search(text) for text in _spellings(heading))


def find_measures(labels: Mapping[int, str], *, fields: bool, prices: bool) -> list[int]:
    """The columns that describe the assets in the others. A table of yields alone has none: they are its series.

    `fields` says that the labels are not tickers. Among `prices`, returns are measures too.
    """
    words = _POSSIBLE + _RETURNS * prices
    possible = re.compile(rf"(?:{words})(?: (?P<after>.+))?|(?P<before>.+?) (?:{words})")
    certain = {column for column, label in labels.items() if is_measure(label)}
    owners = {}
    for column, label in labels.items():
        if role_of(label) is None and (found := next(filter(None, map(possible.fullmatch, _spellings(label))), None)):
            owners[column] = found["after"] or found["before"] or ""
    others = [label for column, label in labels.items() if column not in certain and column not in owners]
    roles = [role_of(label) for label in others]
    if all(
        plain(label).endswith(" rate") or (role is not None and not role.is_price)
        for label, role in zip(others, roles, strict=True)
    ):
        return []
    unowned = [column for column, owner in owners.items() if not owner]
    # Beside one series and a plain measure such as `Earnings`, a short word such as `PE` is not a ticker either.
    described = len(others) == 1 and (bool(certain) or any(len(labels[c]) > LONGEST_TICKER for c in unowned))
    fields = fields or described or all(role is not None for role in roles)
    starts = {" ".join(name[:end]) for name in (plain(label).split() for label in others) for end in range(1, 13)}
    return sorted(certain | {column for column, owner in owners.items() if (owner in starts if owner else fields)})


def _spellings(heading: str) -> list[str]:
    """With and without what stands in brackets, which may be a unit or, from Datastream, the field."""
    texts = (heading, without_brackets(heading))
    return [_QUALIFIERS.sub("", plain(text)) for text in texts]
