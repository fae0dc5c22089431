"""The Kubernetes set-up, checked without a cluster."""

import re
from importlib.metadata import distribution

import jsonschema
import pytest
import yaml
from dask.utils import parse_bytes
from distributed.cli import dask_worker

from tests.runtime.processes import ROOT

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


def test_a_worker_may_use_all_the_memory_of_its_container():
    """Without --memory-limit, a worker of 2 GiB on a node of 32 cores gets 64 MiB, and dies."""
    (cluster, _), [job] = manifests("cluster.yaml"), manifests("job.yaml")
    for spec in (cluster["spec"], job["spec"]["cluster"]["spec"]):
        [container] = spec["worker"]["spec"]["containers"]
        options = dask_worker.main.make_context("worker", container["args"][2:]).params
        assert options["nthreads"] == 1
        limit = container["resources"]["limits"]["memory"]
        assert parse_bytes(options["memory_limit"]) == parse_bytes(limit)


def test_a_failed_run_releases_its_workers():
    """The operator deletes the cluster when the runner's pod fails, which a restart prevents."""
    [job] = manifests("job.yaml")
    assert job["spec"]["job"]["spec"]["restartPolicy"] == "Never"


def test_the_dockerfile_copies_files_that_exist():
    copies = re.findall(r"(?m)^COPY (.+) \S+$", (FOLDER / "Dockerfile").read_text())
    sources = " ".join(copies).split()
    assert "lhdist" in sources
    assert [source for source in sources if not (ROOT / source).exists()] == []
