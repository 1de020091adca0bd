"""Takes from this Python what Windows lacks, and then runs a script or `-m MODULE`."""

import asyncio
import os
import runpy
import signal
import sys

for module in ("fcntl", "grp", "pwd", "resource", "termios", "uvloop", "starpir.field._native"):
    sys.modules[module] = None
for name in ("SIGPIPE", "SIGHUP", "SIGUSR1", "SIGKILL"):
    delattr(signal, name)
for name in (
    *("fork", "register_at_fork", "geteuid", "getuid", "fchmod", "posix_fallocate"),
    *("sched_getaffinity", "pread", "pwrite", "O_DIRECTORY", "O_NOFOLLOW", "O_NONBLOCK"),
):
    if hasattr(os, name):
        delattr(os, name)
os.environ["STARPIR_KERNEL"] = "numpy"


def open_no_folder(path, *arguments, real=os.open, **options):
    if os.path.isdir(path):
        raise PermissionError(13, "Permission denied", path)
    return real(path, *arguments, **options)


def no_handlers(*_):
    raise NotImplementedError


os.open = open_no_folder
asyncio.SelectorEventLoop.add_signal_handler = no_handlers

if sys.argv[1] == "-m":
    del sys.argv[:2]
    runpy.run_module(sys.argv[0], run_name="__main__")
else:
    del sys.argv[0]
    runpy.run_path(sys.argv[0], run_name="__main__")
