"""The manifests in deploy/, checked against Kubernetes' schemas and against the service. No cluster runs them here."""

import kubernetes_validate
import pytest
import yaml

from api.access import OPEN_PATHS
from cli.main import _parser
from service.settings import Settings
from tests.service.live import ROOT

FILES = yaml.safe_load((ROOT / "deploy" / "kustomization.yaml").read_text())["resources"]
MANIFESTS = {
    manifest["metadata"]["name"]: manifest
    for file in FILES
    for manifest in yaml.safe_load_all((ROOT / "deploy" / file).read_text())
}
PODS = {name: manifest["spec"]["template"] for name, manifest in MANIFESTS.items() if manifest["kind"] != "Service"}


@pytest.mark.parametrize("release", ["1.30", "1.37"])
@pytest.mark.parametrize("name", MANIFESTS)
def test_a_manifest_fits_the_strict_schema(name, release):
    assert kubernetes_validate.validate(MANIFESTS[name], release, strict=True) == release


def test_the_schema_refuses_a_misspelt_field():
    service = MANIFESTS["tailgauge"]
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(service | {"spec": service["spec"] | {"selectors": {}}}, "1.37", strict=True)


@pytest.mark.parametrize("name", PODS)
def test_a_pod_runs_a_real_command_within_limits_on_a_read_only_root(name):
    (container,) = PODS[name]["spec"]["containers"]
    assert _parser().parse_args(container["args"]).run.endswith(name.removeprefix("tailgauge-"))
    assert {item["name"].removeprefix("TAILGAUGE_").lower() for item in container["env"]} <= set(Settings.model_fields)
    assert set(container["resources"]["limits"]) == {"cpu", "memory"}
    assert container["securityContext"]["readOnlyRootFilesystem"]
    assert [mount["mountPath"] for mount in container["volumeMounts"]] == ["/tmp"]


def test_the_service_reaches_only_the_api_whose_probes_need_no_key():
    selector = MANIFESTS["tailgauge"]["spec"]["selector"].items()
    assert [name for name, pod in PODS.items() if selector <= pod["metadata"]["labels"].items()] == ["tailgauge-api"]
    (api,) = PODS["tailgauge-api"]["spec"]["containers"]
    assert api["ports"][0]["containerPort"] == Settings.model_fields["port"].default
    probed = [api[f"{kind}Probe"]["httpGet"]["path"] for kind in ("startup", "liveness", "readiness")]
    assert all(OPEN_PATHS.fullmatch(path) for path in probed)
