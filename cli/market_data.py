"""Uploads the prices of `submit` with their factors, and chooses how their dates are aligned."""

from argparse import Namespace
from collections.abc import Sequence

import numpy as np
from rich.console import Console

from cli.client import Json, ServiceClient
from cli.inputs import pairs, read_file, read_json
from models.data.factors import Factor
from models.data.panel import Panel, build_panel
from models.data.sample import Align
from models.notes import name_some
from models.schema import MAX_NAME_LENGTH
from service.errors import SetupError


def upload_prices(client: ServiceClient, arguments: Namespace) -> Json:
    """The dataset. An upload declares all its columns alike, so `--factors` makes a second dataset from it."""
    name = name_some([file.stem for file in arguments.files], 3)[:MAX_NAME_LENGTH]
    given = {option: getattr(arguments, option) for option in ("kind", "unit", "factor_type", "currency")}
    options = {"name": name} | {option: value for option, value in given.items() if value} | pairs(arguments.option)
    factors = read_json(arguments.factors) if arguments.factors else {}
    if not isinstance(factors, dict) or not all(isinstance(factor, dict) for factor in factors.values()):
        raise SetupError(f'{arguments.factors} must give a factor by column, such as {{"BP": {{"currency": "GBP"}}}}.')
    files = [("file", (file.name, read_file(file))) for file in arguments.files]
    dataset = client.call("POST", "/v1/datasets", params=options, files=files)
    if not factors:
        return dataset
    if unknown := sorted(factors.keys() - set(dataset["assets"])):
        raise SetupError(f"{arguments.factors} names columns that the prices lack: {', '.join(unknown)}.")
    columns = [{"dataset_id": dataset["id"], "asset": asset} for asset in dataset["assets"]]
    for column in columns:
        if (factor := factors.get(column["asset"])) is not None:
            column["factor"] = factor if factor.get("type") == "fx" else {"currency": arguments.currency} | factor
    return client.call("POST", "/v1/datasets/combine", json={"name": dataset["name"], "columns": columns})


def download_panel(client: ServiceClient, dataset: Json) -> Panel:
    """The dataset's values as the service read them."""
    values = client.call("GET", f"/v1/datasets/{dataset['id']}/values")
    panel, _ = build_panel(dataset["kind"], dataset["unit"], values["series"], values["dates"])
    return panel.declaring({asset: Factor(**factor) for asset, factor in dataset.get("factors", {}).items()})


def choose_alignment(console: Console, panel: Panel, assets: Sequence[str] | None) -> Align:
    """`own`, with a word on why, if some of the assets have values on dates on which others have none."""
    chosen = set(assets or panel.assets)
    columns = [index for index, asset in enumerate(panel.assets) if asset in chosen]
    missing = np.isnan(panel.values[:, columns])
    missing = missing[~missing.all(axis=1)]
    if panel.dates is None or not missing.any():
        return "common"
    gaps = [panel.assets[column] for column in np.compress(missing.any(axis=0), columns)]
    console.print(
        f"The dates are ragged: {missing.any(axis=1).sum():,} of {len(missing):,} lack a value of {name_some(gaps)}. "
        "Each asset keeps its own calendar (--align own). --align common uses only the dates that all share."
    )
    return "own"
