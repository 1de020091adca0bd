"""The C sources built strictly, with sanitizers, for other processors, and not at all."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support.tools import need

ROOT = Path(__file__).parents[2]
FIELD = ROOT / "tests/field"
NATIVE = ROOT / "client/starpir/field/native"
STRICT = ["-Wall", "-Wextra", "-Werror"]
SHOW_KERNEL = "from starpir import field; print(field.active())"

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's tools")


def run(*command, **environment):
    inherited = {key: value for key, value in os.environ.items() if key != "STARPIR_KERNEL"}
    done = subprocess.run(
        command, cwd=ROOT, env=inherited | environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def build(folder, *, expect_extension=True, **environment):
    """A copy of `starpir.field` in `folder`, with whatever setup.py builds."""
    source, package = ROOT / "client/starpir", folder / "starpir"
    shutil.copytree(source / "field", package / "field", ignore=shutil.ignore_patterns("*.so"))
    for name in ("errors.py", "limits.py"):
        shutil.copy(source / name, package)
    (package / "__init__.py").touch()
    command = ["setup.py", "build_ext", "--build-lib", folder, "--build-temp", folder / "objects"]
    log = run(sys.executable, *command, **environment).stderr
    assert any(package.glob("field/_native.abi3.so")) == expect_extension, log
    return str(folder)


def test_builds_without_warnings(tmp_path):
    need(shutil.which("cc"), "a C compiler")
    path = build(tmp_path, CFLAGS=" ".join(STRICT))
    done = run(sys.executable, "-W", "error", "-c", SHOW_KERNEL, PYTHONPATH=path)
    assert done.stdout.strip() in {"gfni", "avx2", "neon", "portable"}


def test_without_a_compiler_it_builds_and_warns(tmp_path):
    path = build(tmp_path, expect_extension=False, CC=str(tmp_path / "no-compiler"))
    done = run(sys.executable, "-c", SHOW_KERNEL, PYTHONPATH=path)
    assert done.stdout == "numpy\n"
    assert "C kernel is not installed" in done.stderr
    assert not run(
        sys.executable, "-c", SHOW_KERNEL, PYTHONPATH=path, STARPIR_KERNEL="numpy"
    ).stderr


@linux_only
def test_kernel_tests_pass_under_sanitizers(tmp_path):
    need(shutil.which("gcc"), "gcc")
    runtime = run("gcc", "-print-file-name=libasan.so").stdout.strip()
    need(Path(runtime).is_absolute(), "AddressSanitizer")
    # setup.py's own -O3 comes last and would make this build take minutes.
    compiler = tmp_path / "sanitizing-gcc"
    compiler.write_text(
        '#!/bin/sh\nexec gcc "$@" -O0 -fno-wrapv -fsanitize=address,undefined '
        "-fno-sanitize-recover=all\n"
    )
    compiler.chmod(0o755)
    path = build(tmp_path, CC=str(compiler))
    script = (
        "import sys, pytest; from starpir.field import _native; "
        f"assert _native.__file__.startswith({path!r}); sys.exit(pytest.main(sys.argv[1:]))"
    )
    files = [FIELD / "test_kernel.py", FIELD / "test_grouped_scan.py"]
    options = ["-qxs", "-p", "no:cacheprovider", "-k", "not numpy", *files]
    sanitized = {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0", "PYTHONMALLOC": "malloc"}
    assert (
        " passed"
        in run(sys.executable, "-c", script, *options, PYTHONPATH=path, **sanitized).stdout
    )


def harness(folder, compiler, isa, *options):
    names = (isa, "groups", "matmul", "scan")
    sources = [FIELD / "harness.c", *(NATIVE / f"{name}.c" for name in names)]
    program = folder / "harness"
    run(compiler, *STRICT, *options, f"-I{NATIVE}", f"-DISA=starpir_{isa}", *sources, "-o", program)
    return program


@linux_only
def test_neon_under_qemu(tmp_path):
    compiler = "aarch64-linux-gnu-gcc"
    need(shutil.which(compiler) and shutil.which("qemu-aarch64"), f"{compiler} with qemu-user")
    program = harness(tmp_path, compiler, "neon", "-O3", "-static")
    assert run("qemu-aarch64", program).stdout == "neon: 0 wrong\n"


@linux_only
@pytest.mark.skipif(platform.machine() != "x86_64", reason="gfni.c is empty on this processor")
def test_gfni_with_emulated_instructions(tmp_path):
    need(shutil.which("gcc") and Path("/usr/include/simde/x86/gfni.h").exists(), "SIMDe")
    program = harness(tmp_path, "gcc", "gfni", "-O1", "-Wno-psabi", f"-I{FIELD / 'emulation'}")
    assert run(program).stdout == "gfni: 0 wrong\n"
