import shutil

import yaml

from starpir_services.cli.main import app
from support.kubernetes import Manifests, render, tool
from support.kubernetes_checks import check


def test_the_cronjob_fits_the_owners_objects(generated, tmp_path):
    shutil.copytree(generated("owner"), tmp_path / "deploy")
    with (tmp_path / "deploy/overlays/owner/publisher/kustomization.yaml").open("a") as file:
        file.write("components:\n- ../../../components/update\n")
    manifests = render(tmp_path / "deploy")
    [cron] = manifests.all("CronJob")

    (tmp_path / "cron.yaml").write_text(yaml.safe_dump(cron))
    done = tool("kubernetes-validate", "--strict", tmp_path / "cron.yaml")
    assert done.returncode == 0 and " passed " in done.stdout + done.stderr

    # The Job that it would start must pass all that the publisher's own does.
    spec = cron["spec"]["jobTemplate"]["spec"] | {"suspend": cron["spec"]["suspend"]}
    started = Manifests([*manifests.documents, cron | {"kind": "Job", "spec": spec}])
    check(started)
    pod, first = started.pod("starpir-update-0"), started.pod("starpir-publisher-0")
    assert pod.spec["volumes"] == first.spec["volumes"]
    assert pod.container["image"] == first.container["image"]
    assert pod.command == ["starpir", "update", first.environment["DATASET"], "/source"]
    assert "update" in [each.callback.__name__ for each in app.registered_commands]
