"""The committed tree installs in each form, and works outside the checkout."""

import sys
import sysconfig

import pytest

from support.installing import clone, environment, run


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    checkout = clone(tmp_path_factory.mktemp("build") / "starpir")
    run(sys.executable, "-m", "build", "--no-isolation", checkout)
    [wheel], [sdist] = checkout.glob("dist/*.whl"), checkout.glob("dist/*.tar.gz")
    assert "abi3" in wheel.name
    return {"wheel": wheel, "sdist": sdist, "git": f"git+{checkout.as_uri()}"}


def install(source, folder, **variables):
    """Borrows this environment's libraries. The test of the README installs them afresh."""
    env = environment(folder / "venv")
    [packages] = folder.glob("venv/lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    run(
        "pip",
        "install",
        "--no-deps",
        "--no-cache-dir",
        "--ignore-installed",
        source,
        env=env | variables,
    )
    found = run(
        "python", "-c", "import starpir; print(starpir.__file__)", env=env, cwd=folder
    ).stdout
    assert found.startswith(str(packages)) and (packages / "starpir/py.typed").exists()
    return env


@pytest.mark.parametrize("form", ["wheel", "sdist", "git"])
def test_the_demo_runs(sources, tmp_path, form):
    env = install(sources[form], tmp_path)
    shown = run("starpir", "demo", env=env, cwd=tmp_path)
    assert "Caught lying: node 3. Silent: node 5." in shown.stdout and shown.stderr == ""
    if form == "wheel":
        run("starpir", "init", "cluster", env=env, cwd=tmp_path)
        run("starpir", "kubernetes", "cluster", "-o", "out", env=env, cwd=tmp_path)
        assert (tmp_path / "out/base/publisher/job.yaml").exists()


def test_without_a_compiler_it_runs_on_numpy_and_says_so(sources, tmp_path):
    env = install(sources["sdist"], tmp_path, CC="/bin/false")
    shown = run("starpir", "demo", env=env, cwd=tmp_path)
    assert "Caught lying: node 3." in shown.stdout and "numpy" in shown.stderr.lower()
