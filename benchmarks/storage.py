"""What a daily update and a daily append store, and how loading time grows: python -m benchmarks.storage"""

import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from uuid import UUID

import numpy as np
from pydantic import SecretStr

from benchmarks.panels import packaged
from benchmarks.tables import header, row
from models.methods.storage import dump_model
from models.progress import no_progress
from service import fitted_models
from service.datasets import derived
from service.datasets.stored import DatasetRequest, create_dataset, load_panel
from service.operations.embedded import embedded_postgres
from service.operations.schema import migrate
from service.settings import Settings
from service.storage.capacity import storage_use
from service.storage.connections import Database
from service.storage.creation import Caller, create
from service.storage.database import Service, open_service
from service.storage.resources import NewResource

ASSETS, HISTORY = 87, 2500
DAYS = 63
"""Loading the last of them applies six deltas, the most of any day up to 126."""
CALLER = Caller("benchmark")


def measure(
    service: Service,
    label: str,
    first: UUID,
    step: Callable[[UUID, int], UUID],
    load: Callable[[Database, UUID], object],
) -> None:
    size, last = storage_use(service).database_bytes, first
    for day in range(HISTORY, HISTORY + DAYS):
        last = step(last, day)
    growth = storage_use(service).database_bytes - size
    seconds = [
        min(timeit.repeat(partial(load, service.engine, id), timer=time.process_time, number=1)) for id in (first, last)
    ]
    row(label, f"{growth / DAYS / 1e6:.2f}", f"{seconds[1] / seconds[0]:.1f}")


def run(service: Service) -> None:
    sample = packaged(ASSETS, HISTORY + DAYS)
    prices = 100 * np.exp(sample.returns.cumsum(axis=0))

    def series(start: int, stop: int) -> dict[str, list[float | None]]:
        return dict(zip(sample.assets, prices[start:stop].T.tolist(), strict=True))

    def append(id: UUID, day: int) -> UUID:
        request = derived.AppendRequest(series=series(day, day + 1))
        return derived.append(service, CALLER, id, request).id

    def update(id: UUID, day: int) -> UUID:
        request = fitted_models.UpdateRequest(series=series(day, day + 1))
        return fitted_models.update_model(service, CALLER, id, request).head.id

    dataset = create_dataset(service, CALLER, DatasetRequest(series=series(0, HISTORY))).id
    request = fitted_models.ModelRequest(dataset_id=dataset)
    model, summary = fitted_models.fit_model(service, request, no_progress)
    new = NewResource(fitted_models.MODEL, None, request, summary, dump_model(model))
    stored = create(service, CALLER, new.kind, [], lambda creation: creation.store(new))
    header(f"{DAYS} days of {ASSETS} assets", "MB a day", "Time to load the last day / the first")
    measure(service, "Model update", stored.head.id, update, fitted_models.load)
    measure(service, "Dataset append", dataset, append, load_panel)


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        embedded_postgres(Path(folder) / "data") as server,
        open_service(Settings(database_url=SecretStr(server.url))) as service,
    ):
        migrate(service.engine)
        run(service)


if __name__ == "__main__":
    main()
