"""The committed tree installs in each form, alone or beside the SDK, and works outside it."""

import sys
import sysconfig

import pytest

from support import released
from support.installing import borrow, clone, environment, pip, run, site_packages

_OFFLINE = ("--no-deps", "--no-build-isolation")


def build(folder, *options, env=None):
    run(sys.executable, "-m", "build", "--no-isolation", *options, folder, env=env)
    [wheel] = folder.glob("dist/*.whl")
    return wheel


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    return clone(tmp_path_factory.mktemp("build") / "starpir")


@pytest.fixture(scope="module")
def sources(checkout):
    """The wheel is made from the sdist."""
    wheel = build(checkout)
    [sdist] = checkout.glob("dist/*.tar.gz")
    assert "abi3" in wheel.name
    return {"wheel": wheel, "sdist": sdist, "git": f"git+{checkout.as_uri()}"}


@pytest.fixture
def env(tmp_path):
    """Borrows this environment's libraries. The test of the README installs them afresh."""
    made = environment(tmp_path / "venv", with_pip=False)
    borrow(made, sysconfig.get_path("purelib"))
    return made


def install(source, env, *options):
    pip(env, "install", *_OFFLINE, "--no-cache-dir", "--no-compile", *options, source)
    found = run("python", "-P", "-c", "import starpir; print(starpir.__file__)", env=env).stdout
    packages = site_packages(env)
    assert found.startswith(str(packages)) and (packages / "starpir/py.typed").exists()


@pytest.mark.parametrize("form", ["wheel", "git"])
def test_the_demo_runs(sources, env, tmp_path, form):
    install(sources[form], env, "--ignore-installed")
    shown = run("starpir", "demo", env=env, cwd=tmp_path)
    assert "Caught lying: node 3. Silent: node 5." in shown.stdout and shown.stderr == ""
    if form == "wheel":
        run("starpir", "init", "cluster", env=env, cwd=tmp_path)
        run("starpir", "kubernetes", "cluster", "-o", "out", env=env, cwd=tmp_path)
        assert (tmp_path / "out/base/publisher/job.yaml").exists()


def test_the_sdist_without_a_compiler_runs_on_numpy_and_says_so(sources, env, tmp_path):
    install(sources["sdist"], env | {"CC": "/bin/false"}, "--ignore-installed")
    shown = run("starpir", "demo", env=env, cwd=tmp_path)
    assert "Caught lying: node 3." in shown.stdout and "numpy" in shown.stderr.lower()


def test_upgrading_from_the_release_and_installing_both(checkout, sources, env, tmp_path):
    def starpir(*arguments, code=0):
        return run("starpir", *arguments, env=env, cwd=tmp_path, code=code)

    def works():
        program = "from starpir_services import Publisher; from starpir import Client, ForkError"
        run("python", "-c", program, env=env, cwd=tmp_path)

    old, quick = clone(tmp_path / "old"), env | {"CC": "/bin/false"}
    run("git", "-C", old, "checkout", "--quiet", released.COMMIT)
    install(old, quick, "--ignore-installed")
    assert starpir("--version").stdout == "starpir 0.1.0\n"
    client = build(checkout / "client", "--wheel", env=quick)
    # The release's services would run on an SDK that is not theirs.
    install(client, env)
    assert "pip uninstall starpir starpir-client" in starpir("--version", code=1).stderr

    install(sources["wheel"], env, "--upgrade")
    works()
    install(client, env, "--force-reinstall")
    works()

    pip(env, "uninstall", "--yes", "starpir", "starpir-client")
    assert not list(site_packages(env).glob("starpir*/**/*.py"))
