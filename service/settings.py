"""Settings, read from TAILGAUGE_* environment variables."""

import base64
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    Field,
    HttpUrl,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    ValidationInfo,
    field_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from models.errors import InputError

MEGABYTE = 1 << 20
MIN_KEY_LENGTH = 24
KEY_PATTERN = r"tg_[A-Za-z0-9_-]{43}"
DEFAULT_PORT = 8000
PATH_PREFIX = r"^(/[A-Za-z0-9._~-]+)*/?$"
MIN_WEBHOOK_KEY_BYTES = 16


@dataclass(frozen=True, repr=False)
class Receiver:
    """Where webhooks go, and the key that signs them. Both may be secret."""

    url: str
    key: bytes


def _receiver_url(given: SecretStr) -> str:
    try:
        return str(HttpUrl(given.get_secret_value()))
    except ValueError:
        raise ValueError("give an address that begins with https:// or http://") from None


def _signing_key(given: SecretStr) -> bytes:
    """Standard Webhooks writes a key as `whsec_` and then base64. The prefix and the padding may be left out."""
    encoded = given.get_secret_value().strip().removeprefix("whsec_").rstrip("=")
    try:
        key = base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except ValueError:
        key = b""
    if len(key) < MIN_WEBHOOK_KEY_BYTES:
        raise ValueError(
            f"give at least {MIN_WEBHOOK_KEY_BYTES} bytes in base64, as from `echo whsec_$(openssl rand -base64 32)`"
        )
    return key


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

    webhook_url: SecretStr | None = None
    webhook_secret: SecretStr | None = None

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
    max_history_rows: PositiveInt = 20_000_000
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

    @field_validator("webhook_url")
    @classmethod
    def _check_webhook_url(cls, given: SecretStr | None) -> SecretStr | None:
        return given and SecretStr(_receiver_url(given))

    @field_validator("webhook_secret")
    @classmethod
    def _check_webhook_secret(cls, given: SecretStr | None, info: ValidationInfo) -> SecretStr | None:
        if given:
            _signing_key(given)
        elif info.data.get("webhook_url"):
            raise ValueError("TAILGAUGE_WEBHOOK_URL needs it, since every delivery is signed")
        return given

    @property
    def receiver(self) -> Receiver | None:
        """The receiver of webhooks, if the operator has named one."""
        if self.webhook_url is None or self.webhook_secret is None:
            return None
        return Receiver(self.webhook_url.get_secret_value(), _signing_key(self.webhook_secret))

    def enforce(self, limit: str, amount: float, what: str) -> None:
        """Refuse an `amount` of `what` above the setting named `limit`."""
        if amount > (most := getattr(self, limit)):
            raise InputError(
                "limit_exceeded",
                f"{what}: {amount:,.0f} is above the limit of {most:,.0f}. "
                f"Ask for less, or have TAILGAUGE_{limit.upper()} raised.",
            )
