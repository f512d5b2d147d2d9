"""Saves reports as files that need no service."""

import re
from collections.abc import Mapping
from pathlib import Path

from rich.console import Console

from cli.client import Json, ServiceClient
from service.errors import SetupError

_MOST_ASSETS, _MOST_SPECS = 5, 8


class ReportFolder:
    """A file's name ends in the start of its result's id, so no run overwrites another's."""

    def __init__(self, client: ServiceClient, console: Console, folder: Path, dataset: Json) -> None:
        self._client, self._console, self._folder = client, console, folder.absolute()
        self._stem = re.sub(r"[\W_]+", "-", (dataset["name"] or "").lower())[:40].strip("-") or "data"
        self._saved: list[tuple[str, Path]] = []
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise SetupError(f"Cannot make {folder}: {error.strerror}. Name another with --reports.") from error

    def save_forecasts(self, jobs: Mapping[str, Json]) -> None:
        """And the model of one of them: they differ only in the copula."""
        for family, job in jobs.items():
            self._save(f"forecast {family}", "forecasts", job["id"])
        family = "student" if "student" in jobs else next(iter(jobs))
        result = jobs[family]["result"]
        exposures = result["portfolios"][0]["exposures"]
        largest = sorted(exposures, key=lambda asset: -abs(exposures[asset]))[:_MOST_ASSETS]
        self._save(f"model {family}", "models", result["model_id"], asset=largest)

    def save_backtest(self, job: Json) -> None:
        self._save("backtest", "backtests", job["id"], spec=list(job["request"]["specs"])[:_MOST_SPECS])

    def save_monitor(self, name: str) -> None:
        """A monitor has no id, so its file's name ends in the start of its last model's."""
        self._save("monitor", "monitors", self._client.call("GET", f"/v1/monitors/{name}")["model_id"], name)

    def announce(self) -> None:
        if self._saved:
            self._console.print("\nReports, to open in a browser:")
        for label, file in self._saved:
            self._console.print(f"  {label:<18} {file}", soft_wrap=True)

    def _save(self, label: str, resource: str, id: str, name: str | None = None, **query: list[str]) -> None:
        page = self._client.ask("GET", f"/v1/{resource}/{name or id}/report", params={"links": "false", **query})
        self._saved.append((label, self.write(f"{self._stem}-{label.replace(' ', '-')}-{id[:8]}.html", page.content)))

    def write(self, name: str, content: bytes) -> Path:
        file = self._folder / name
        try:
            file.write_bytes(content)
        except OSError as error:
            raise SetupError(f"Cannot write {file}: {error.strerror}. Name another folder with --reports.") from error
        return file
