"""Settings, read from TAILGAUGE_* environment variables."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, SecretStr, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from models.errors import InputError

MEGABYTE = 1 << 20
MIN_KEY_LENGTH = 24
DEFAULT_PORT = 8000
PATH_PREFIX = r"^(/[A-Za-z0-9._~-]+)*/?$"


class Settings(BaseSettings):
    """docs/settings.md describes each setting."""

    model_config = SettingsConfigDict(
        env_prefix="TAILGAUGE_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    database_url: SecretStr | None = None
    data_dir: Path = Path("tailgauge-data")
    database_connections: PositiveInt = 10
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = DEFAULT_PORT
    root_path: Annotated[str, Field(pattern=PATH_PREFIX)] = ""
    api_processes: PositiveInt = 1
    workers: Annotated[int, Field(ge=0)] | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    cache_bytes: PositiveInt = 512 * MEGABYTE
    memory_bytes: Annotated[int, Field(ge=16 * MEGABYTE)] | None = None
    admission_seconds: PositiveFloat = 30
    client_timeout_seconds: PositiveFloat = 20
    min_free_bytes: NonNegativeInt = 512 * MEGABYTE
    max_database_bytes: PositiveInt | None = None

    first_key: Annotated[SecretStr, Field(min_length=MIN_KEY_LENGTH)] | None = None
    allow_no_key: bool = False
    allowed_hosts: Annotated[tuple[str, ...], NoDecode] = ()

    job_seconds: PositiveFloat = 3600
    job_attempts: PositiveInt = 5
    stall_seconds: PositiveFloat = 20
    shutdown_seconds: Annotated[float, Field(ge=0)] = 5

    max_body_bytes: PositiveInt = 100 * MEGABYTE
    max_json_depth: Annotated[int, Field(ge=8, le=200)] = 32
    max_json_containers: PositiveInt = 200_000
    max_json_fields: PositiveInt = 500_000
    max_name_length: Annotated[int, Field(ge=1, le=200)] = 200
    max_assets: PositiveInt = 2000
    max_values: PositiveInt = 10_000_000
    max_portfolios: PositiveInt = 5000
    max_positions: PositiveInt = 100_000
    max_scenario_values: PositiveInt = 150_000_000
    max_simulation_steps: PositiveInt = 10_000_000_000
    max_result_bytes: Annotated[int, Field(ge=1, le=500 * MEGABYTE)] = 200 * MEGABYTE
    max_backtest_seconds: PositiveFloat = 100_000
    max_analysis_seconds: PositiveFloat = 20
    max_risk_seconds: PositiveFloat = 5
    max_export_seconds: PositiveFloat = 60
    max_statistics_seconds: PositiveFloat = 20
    max_queued_jobs: PositiveInt = 2000
    max_requests_per_second: PositiveFloat = 5000

    @field_validator("allowed_hosts", mode="before")
    @classmethod
    def _split_at_commas(cls, given: Any) -> Any:
        return [host.strip().lower() for host in given.split(",") if host.strip()] if isinstance(given, str) else given

    @field_validator("port", mode="before")
    @classmethod
    def _ignore_service_link(cls, given: Any) -> Any:
        """Kubernetes sets TAILGAUGE_PORT=tcp://host:port in every pod beside a Service named tailgauge."""
        return DEFAULT_PORT if isinstance(given, str) and given.startswith("tcp://") else given

    def enforce(self, limit: str, amount: float, what: str) -> None:
        """Refuse an `amount` of `what` above the setting named `limit`."""
        if amount > (most := getattr(self, limit)):
            raise InputError(
                "limit_exceeded",
                f"{what}: {amount:,.0f} is above the limit of {most:,.0f}. "
                f"Ask for less, or have TAILGAUGE_{limit.upper()} raised.",
            )
