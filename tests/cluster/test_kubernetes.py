"""The Kubernetes set-up, checked without a cluster."""

import re
from importlib.metadata import distribution

import jsonschema
import pytest
import yaml

from tests.engine.processes import ROOT

FOLDER = ROOT / "cluster/kubernetes"
CRDS = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds"


def manifests(name):
    return list(yaml.safe_load_all((FOLDER / name).read_text()))


def schema_of(manifest):
    """The operator's schema, read from its wheel, made to refuse unknown fields as kubectl does."""
    file = distribution("dask-kubernetes").locate_file(f"{CRDS}/{manifest['kind'].lower()}.yaml")
    crd = yaml.load(file.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))["spec"]
    versions = {f"{crd['group']}/{version['name']}": version for version in crd["versions"]}
    return strict(
        versions[manifest["apiVersion"]]["schema"]["openAPIV3Schema"]["properties"]["spec"]
    )


def strict(schema):
    if "properties" in schema:
        schema.setdefault("additionalProperties", False)
        for inner in schema["properties"].values():
            strict(inner)
    if "items" in schema:
        strict(schema["items"])
    return schema


@pytest.mark.parametrize(
    "manifest", [*manifests("cluster.yaml"), *manifests("job.yaml")], ids=lambda m: m["kind"]
)
def test_a_manifest_fits_the_operators_schema(manifest):
    jsonschema.Draft4Validator(schema_of(manifest)).validate(manifest["spec"])


def test_the_schema_catches_a_misspelt_field():
    cluster, _ = manifests("cluster.yaml")
    cluster["spec"]["worker"]["spec"]["containers"][0]["imagee"] = "lhdist"
    with pytest.raises(jsonschema.ValidationError, match="imagee"):
        jsonschema.Draft4Validator(schema_of(cluster)).validate(cluster["spec"])


def test_the_names_agree():
    (cluster, autoscaler), [job] = manifests("cluster.yaml"), manifests("job.yaml")
    [policy] = manifests("network-policy.yaml")
    [guarded] = policy["spec"]["podSelector"]["matchExpressions"]
    for owner, spec in [(cluster, cluster["spec"]), (job, job["spec"]["cluster"]["spec"])]:
        name = owner["metadata"]["name"]
        assert spec["scheduler"]["service"]["selector"]["dask.org/cluster-name"] == name
        assert name in guarded["values"]
    assert autoscaler["spec"]["cluster"] == cluster["metadata"]["name"]
    [runner] = job["spec"]["job"]["spec"]["containers"]
    assert f"--scheduler=tcp://{job['metadata']['name']}-scheduler:8786" in runner["args"]


def test_the_dockerfile_copies_files_that_exist():
    copies = re.findall(r"(?m)^COPY (.+) \S+$", (FOLDER / "Dockerfile").read_text())
    sources = " ".join(copies).split()
    assert "lhdist" in sources
    assert [source for source in sources if not (ROOT / source).exists()] == []
