"""A monitor with books, limits and a bad last day, for the tests of its pages."""

from uuid import uuid4

from tests.service.prices import prices, rows

DAYS = 400


def settled(api, name):
    while (monitor := api.read(f"/v1/monitors/{name}", wait=30))["status"] == "updating":
        pass
    return monitor


def positions(zinc, book="metals/base"):
    held = [("ZINC", zinc, book), ("LEAD", 4000, book), ("ALUM", -3000, "hedges")]
    return [{"id": asset, "asset": asset, "quantity": size, "book": path} for asset, size, path in held]


def desk_after_a_fall(api, firm="firm", book="metals/base"):
    """Its last day has more zinc, and prices 8% down. The whole's limit is then breached, and the hedges' is not."""
    name, data = f"0-{uuid4().hex[:8]}", prices(DAYS)
    limits = [
        {"portfolio": firm, "measure": "var", "confidence": 0.99, "limit": 5000},
        {"portfolio": firm, "book": "hedges", "measure": "es", "confidence": 0.975, "limit": 1e6},
    ]
    api.submit(
        "/v1/monitors",
        name=name,
        dataset=rows(data, 0, DAYS - 1),
        start=data["dates"][-60],
        spec={"method": "normal", "covariance": "ewma"},
        portfolios=[{"name": "index", "rule": "equal"}, {"name": firm, "positions": positions(5000, book)}],
        limits=limits,
    )
    api.ok("PUT", f"/v1/monitors/{name}/portfolios/{firm}", json={"name": firm, "positions": positions(8000, book)})
    fallen = {asset: [0.92 * values[-2]] for asset, values in data["series"].items()}
    api.submit(f"/v1/monitors/{name}/prices", dates=data["dates"][-1:], series=fallen)
    monitor = settled(api, name)
    assert monitor["status"] == "ready", monitor["error"]
    return monitor
