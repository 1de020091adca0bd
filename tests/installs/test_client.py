"""starpir-client alone: its size, its oldest libraries, and its wheels for other systems."""

import sys
import sysconfig
import tomllib

import pytest
from packaging.requirements import Requirement

from support.application import read_the_grid
from support.installing import ROOT, borrow, clone, environment, pip, run, site_packages

MOST_BYTES = 160_000_000
SYSTEMS = {
    "Windows": ("win32", ["win_amd64"]),
    "macOS": ("darwin", ["macosx_14_0_arm64"]),
    "Alpine": ("linux", ["musllinux_1_2_x86_64", "musllinux_1_1_x86_64"]),
}


def requirements(folder, platform=sys.platform):
    listed = tomllib.loads((folder / "pyproject.toml").read_text())["project"]["dependencies"]
    return {
        each.name: each.specifier
        for each in map(Requirement, listed)
        if not each.marker or each.marker.evaluate({"sys_platform": platform})
    }


def oldest(specifier):
    [version] = (each.version for each in specifier if each.operator == ">=")
    return version


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    return clone(tmp_path_factory.mktemp("build") / "starpir")


@pytest.fixture(scope="module")
def wheel(checkout):
    """Made from the sdist."""
    run(sys.executable, "-m", "build", "--no-isolation", checkout / "client")
    [wheel] = checkout.glob("client/dist/starpir_client-*-abi3-*.whl")
    return wheel


def check_alone(env, grid, folder):
    folder.mkdir()
    printed = read_the_grid(grid, folder, "python", env=env)
    assert printed["home"].startswith(env["VIRTUAL_ENV"]) and printed["kernel"] != "numpy"
    assert not {"starpir_services", "galois", "typer", "aiohttp"} & set(printed["modules"])
    assert not list(site_packages(env).glob("starpir_services*"))
    assert (site_packages(env) / "starpir/py.typed").exists()


def test_a_fresh_install_from_git_is_small_and_reads_a_sealed_table(checkout, grid, tmp_path):
    env = environment(tmp_path / "venv", with_pip=False)
    source = f"git+{checkout.as_uri()}#subdirectory=client"
    pip(env, "install", "-c", ROOT / "constraints.txt", source)
    check_alone(env, grid, tmp_path / "application")
    on_disk = sum(path.stat().st_blocks * 512 for path in site_packages(env).rglob("*"))
    print(f"starpir-client with its libraries takes {on_disk / 1e6:.0f} MB")
    assert on_disk <= MOST_BYTES


def test_the_wheel_on_the_oldest_libraries(wheel, grid, tmp_path):
    env = environment(tmp_path / "venv", with_pip=False)
    pins = [f"{name}=={oldest(each)}" for name, each in requirements(ROOT / "client").items()]
    pip(env, "install", "--no-compile", "--only-binary", ":all:", wheel, *pins)
    check_alone(env, grid, tmp_path / "application")
    # For pytest itself.
    borrow(env, sysconfig.get_path("purelib"))
    vectors = ("tests/conformance", "-k", "not committed", "-p", "no:cacheprovider")
    assert " passed" in run("python", "-P", "-m", "pytest", *vectors, env=env, cwd=ROOT).stdout


@pytest.mark.parametrize("system", SYSTEMS)
def test_every_library_has_a_wheel(system, tmp_path):
    # pip would judge the markers by the system that it runs on.
    platform, tags = SYSTEMS[system]
    wanted = requirements(ROOT / "client", platform)
    run(
        *(sys.executable, "-m", "pip", "download", "--only-binary", ":all:", "--dest", tmp_path),
        *(f"--platform={tag}" for tag in tags),
        *(f"{name}{specifier}" for name, specifier in wanted.items()),
    )
    assert {path.name.partition("-")[0] for path in tmp_path.iterdir()} >= wanted.keys()


@pytest.mark.parametrize("platform", ["linux", "win32"])
def test_the_whole_distribution_asks_for_no_less(platform):
    whole = requirements(ROOT, platform)
    for name, specifier in requirements(ROOT / "client", platform).items():
        assert oldest(whole[name]) in specifier
    assert ("uvloop" in whole) == (platform == "linux")
