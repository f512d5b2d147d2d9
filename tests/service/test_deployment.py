"""The container files and the wheel, tried without a container engine.

The test that installs every dependency afresh takes minutes, and runs with `make test-installs`.
"""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import zipfile
from contextlib import ExitStack, contextmanager, suppress

import httpx
import psycopg
import pytest
import yaml

from tests.service.client import Client, problem, until
from tests.service.live import ROOT, TAILGAUGE, environment, free_port, new_database
from tests.service.ordinary_postgres import BINARIES, ordinary_postgres
from tests.service.prices import prices

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
INSTRUCTIONS = re.findall(r"^([A-Z]+) (.*)", (ROOT / "Dockerfile").read_text().replace("\\\n", " "), re.MULTILINE)

needs_postgres = pytest.mark.skipif(BINARIES is None, reason="there is no PostgreSQL under /usr/lib/postgresql")
installs = pytest.mark.skipif(not os.environ.get("TEST_INSTALLS"), reason="slow: run `make test-installs`")


def instructions(verb):
    return [text for found, text in INSTRUCTIONS if found == verb]


@contextmanager
def running(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
    assert process.returncode == 0


def replay_compose(entrypoint, folder, variables):
    """Run compose's commands, the image's health check, a backup and a restore on a server that requires TLS."""
    port, key, log = free_port(), secrets.token_hex(24), folder / "log"
    with ordinary_postgres(tls=True) as url, ExitStack() as stack:
        with pytest.raises(psycopg.OperationalError, match="no encryption"):
            psycopg.connect(url, sslmode="disable")
        password = httpx.URL(url).password
        settings = {
            "database_url": url.replace(f":{password}", ""),
            "port": port,
            "host": "127.0.0.1",
            "first_key": key,
        }
        variables = variables | {f"TAILGAUGE_{name.upper()}": str(value) for name, value in settings.items()}
        options = {"cwd": folder, "env": environment() | variables | {"PGPASSWORD": password}}
        options["stderr"] = stack.enter_context(log.open("w"))
        health_check = json.loads(instructions("HEALTHCHECK")[0].partition("CMD ")[2])
        for name in ("api", "worker"):  # before the migration, which they must outwait
            stack.enter_context(running([*entrypoint, *SERVICES[name]["command"]], **options))
        api = stack.enter_context(Client(f"http://127.0.0.1:{port}", key))

        def readiness():
            with suppress(httpx.TransportError):
                return api.get("/readyz").status_code

        assert until(readiness, seconds=300) == 503
        assert problem(api.get("/v1/models"), 503)["code"] == "schema_mismatch"
        assert subprocess.call(health_check, **options) != 0
        subprocess.run([*entrypoint, *SERVICES["migrate"]["command"]], check=True, **options)
        assert subprocess.call(health_check, **options) == 0
        forecast = api.run("/v1/forecasts", dataset=prices())
        assert 0 < forecast["result"]["results"][0]["var"] < 0.1
        assert api.get("/v1/forecasts", headers={"Authorization": ""}).status_code == 401
        with new_database(url) as empty:
            backup = folder / "backup"
            subprocess.run([*entrypoint, "backup", backup], check=True, **options)
            options["env"] = options["env"] | {"TAILGAUGE_DATABASE_URL": empty}
            subprocess.run([*entrypoint, "restore", backup], check=True, **options)
            assert "first key" in subprocess.check_output([*entrypoint, "keys", "list"], text=True, **options)
    assert password not in log.read_text() and key not in log.read_text()


def test_compose_has_no_default_secret_and_does_not_publish_postgres():
    variables = [item for service in SERVICES.values() for item in service["environment"].items()]
    secret = [value for name, value in variables if name.endswith(("PASSWORD", "KEY"))]
    assert len(secret) == 5 and all(re.fullmatch(r"\$\{\w+:\?.*\}", value) for value in secret)
    assert [name for name, service in SERVICES.items() if "ports" in service] == ["api"]
    assert SERVICES["postgres"]["volumes"]
    for name in ("api", "worker"):
        assert SERVICES[name]["depends_on"] == {"migrate": {"condition": "service_completed_successfully"}}


def test_the_image_has_two_stages_and_does_not_run_as_root():
    assert (len(instructions("FROM")), instructions("USER")) == (2, ["10001"])  # Kubernetes wants a number


@needs_postgres
def test_composes_commands_work_against_an_ordinary_server_that_requires_tls(folder):
    replay_compose(TAILGAUGE, folder, {"PATH": f"{os.path.dirname(sys.executable)}:/usr/bin:/bin"})


def build_context(folder):
    """What .dockerignore lets through."""
    context = folder / "src"
    context.mkdir()
    for name in re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, context / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, context)
    return context


def build_wheel(folder):
    subprocess.run(
        [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", folder, build_context(folder)], check=True
    )
    return next(folder.glob("tailgauge-*.whl"))


def test_the_wheel_holds_every_file_of_the_packages(tmp_path):
    packed = set(zipfile.ZipFile(build_wheel(tmp_path)).namelist())
    sources = {str(file.relative_to(tmp_path / "src")) for file in (tmp_path / "src").glob("*/**/*") if file.is_file()}
    sources = {file.removeprefix("client/") for file in sources if not re.fullmatch("client/[^/]+", file)}
    assert {"migrations/versions/r0001_initial.py", "tailgauge/py.typed"} <= sources
    assert sources - packed == set()


@installs
def test_the_demo_runs_from_a_wheel_and_from_a_git_url(folder):
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    pip, demo = folder / "venv/bin/pip", [folder / "venv/bin/tailgauge", "demo"]
    for source in (build_wheel(folder), f"git+{ROOT.as_uri()}"):
        subprocess.run([pip, "install", "-q", source], check=True)
        assert "ES 99%" in subprocess.check_output(demo, cwd=folder, env=environment(), text=True)
        subprocess.run([pip, "uninstall", "-q", "-y", "tailgauge"], check=True)
