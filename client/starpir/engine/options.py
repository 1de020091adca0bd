"""What a caller may choose for one request."""

from collections.abc import Callable
from typing import TypedDict

from starpir.config.party import ClientConfig
from starpir.errors import InputError
from starpir.formats.manifest import Manifest
from starpir.scheme.params import Params

_MAX_TIMEOUT = 1e6


class Options(TypedDict, total=False):
    """The keyword arguments of every retrieval.

    audit: wait for every node, up to the timeout, so that each one is judged.
    thrifty: ask n-2b-r nodes, and more only if one is late or the result does not verify.
    timeout: seconds for the whole call. The default grows with the download.
    t, b, r: the trust for this request, on a plain dataset.
    cover: hide a file only among those of up to this many bytes, and download less. 0 hides it
        among all, whatever client.toml says.
    progress: called with the bytes received and the bytes expected.
    """

    audit: bool
    thrifty: bool
    timeout: float | None
    t: int | None
    b: int | None
    r: int | None
    cover: int | None
    progress: Callable[[int, int], None] | None


def check(options: Options) -> None:
    if unknown := options.keys() - Options.__optional_keys__:
        raise InputError(
            f"There is no option {min(unknown)!r}. The options are "
            f"{', '.join(sorted(Options.__optional_keys__))}."
        )
    if options.get("audit") and options.get("thrifty"):
        raise InputError("An audit asks every node, so it cannot be thrifty. Choose one.")
    check_timeout(options.get("timeout"))
    if not all(isinstance(each, int | None) for each in map(options.get, "tbr")):
        raise InputError("t, b and r count nodes. Pass whole numbers.")
    if (cover := options.get("cover")) is not None and (type(cover) is not int or cover < 0):
        raise InputError("cover is a number of bytes. Pass a whole number, such as 65536.")
    if (progress := options.get("progress")) is not None and not callable(progress):
        raise InputError("progress must be a function of two numbers.")


def check_timeout(timeout: float | None) -> None:
    if timeout is not None and not (
        isinstance(timeout, int | float) and 0 < timeout <= _MAX_TIMEOUT
    ):
        raise InputError(f"The timeout must be above 0 and at most {_MAX_TIMEOUT:.0f} seconds.")


def trust(manifest: Manifest, options: Options, config: ClientConfig, default_t: int) -> Params:
    """The parameters of a request. No server can take them below the client's own floor."""
    floors = {"t": config.min_t or default_t, "b": config.min_b, "r": config.min_r}
    asked = {"t": options.get("t"), "b": options.get("b"), "r": options.get("r")}
    chosen = {}
    for letter, floor in floors.items():
        stored, wish = getattr(manifest.params, letter), asked[letter]
        if wish is not None and wish < floor:
            raise InputError(
                f"{letter}={wish} is below this client's floor of {floor}. Ask for more, or "
                f"lower min_{letter} in client.toml."
            )
        chosen[letter] = max(stored, floor) if wish is None else wish
        if manifest.masked and chosen[letter] != stored:
            remedy = f"Leave out {letter}."
            if wish is None:
                remedy = f"This client's floor is {floor}; ask the owner to publish it with that."
            raise InputError(
                f"The publisher fixed {letter}={stored} for the {manifest.mode} dataset "
                f"'{manifest.name}'. {remedy}"
            )
    stored = manifest.params
    t, b, r = chosen.values()
    if stored.n <= stored.k + t + 2 * b + r - 1:
        raise InputError(
            f"t={t}, b={b}, r={r} is impossible on '{manifest.name}': n > k+t+2b+r-1 fails for its "
            f"n={stored.n} and k={stored.k}. Keep t+2b+r at or below {stored.n - stored.k}, as in "
            f"t={stored.t}, b={stored.b}, r={stored.r}."
        )
    return Params.of(stored.n, stored.k, t, b, r)
