"""The distributions starpir and starpir-client both hold this package, and pip lets the later one
overwrite it. The services use the SDK's internals, so they need the very files they came with."""

import os
from pathlib import Path


def check_shared_files(site: Path = Path(__file__).parents[1]) -> None:
    """Raises ImportError if starpir-client has put other files in the place of starpir's."""
    try:
        names = os.listdir(site)
    except OSError:
        return
    if not any(name.startswith("starpir_client-") for name in names):
        return
    import base64
    import hashlib
    from importlib import metadata

    for whole in metadata.distributions(name="starpir", path=[str(site)]):
        for file in whole.files or ():
            if file.parts[0] == "starpir" and file.suffix == ".py" and file.hash:
                digest = hashlib.new(file.hash.mode, file.read_binary()).digest()
                if base64.urlsafe_b64encode(digest).decode().rstrip("=") != file.hash.value:
                    raise ImportError(
                        "starpir-client was installed over starpir from another release or "
                        "commit, and the services cannot run on it. starpir includes the SDK: run "
                        "`pip uninstall starpir starpir-client`, and install starpir alone."
                    )
