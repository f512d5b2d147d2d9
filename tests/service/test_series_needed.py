"""`tailgauge submit` models only the series that the positions need."""

from cli.book import assets_needed
from models.data.factors import Factor

FACTORS = {
    "SONY": Factor(currency="JPY"),
    "HY": Factor(type="spread"),
    "DE10Y": Factor(type="rate", curve="Bund", currency="EUR", tenor=10),
    "GB10Y": Factor(type="rate", curve="Gilt", currency="GBP", tenor=10),
    **{base + "USD": Factor(type="fx", base=base, quote="USD") for base in ("GBP", "EUR", "JPY")},
}
DATASET = {"assets": list(FACTORS), "factors": {name: factor.model_dump() for name, factor in FACTORS.items()}}


def test_a_forward_needs_its_currencies_curves_and_a_benchmark_its_assets():
    forward = {"buy": {"currency": "EUR", "curve": None}, "sell": {"currency": "USD", "curve": None}}
    book = {"currency": "EUR", "positions": [forward], "benchmark": {"weights": {"SONY": 1}}}
    assert assets_needed(book, DATASET) == ["SONY", "DE10Y", "EURUSD", "JPYUSD"]


def test_a_bond_needs_its_spread_and_its_currencys_curve():
    bond = {"curve": "default", "currency": "GBP", "spread_factor": "HY"}
    assert assets_needed({"currency": "GBP", "positions": [bond]}, DATASET) == ["HY", "GB10Y"]
