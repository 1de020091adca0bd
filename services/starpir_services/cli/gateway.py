"""gateway."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from starpir.errors import InputError
from starpir_services.cli import options

if TYPE_CHECKING:
    from starpir_services.gateway.rpc import Listener

_HTTP = typer.Option(metavar="HOST:PORT", help="Serve HTTP: on loopback, or anywhere with mTLS.")
_SOCKET = typer.Option(
    metavar="PATH",
    help="Serve gRPC on this Unix socket. With no other option, on gateway.sock beside the "
    "configuration.",
)
_LISTEN = typer.Option(metavar="HOST:PORT", help="Serve gRPC: on loopback, or anywhere with mTLS.")
_CERT = typer.Option(metavar="FILE", help="The certificate that the gateway shows to callers.")
_KEY = typer.Option(metavar="FILE", help="That certificate's key.")
_CA = typer.Option(metavar="FILE", help="The CAs whose certificates may call.")
_ACTIVE = typer.Option(metavar="N", min=1, max=4096, help="Calls that use the nodes at once.")
_OPEN = typer.Option(metavar="N", min=1, max=65536, help="Calls that wait, work or reply.")
_DRAIN = typer.Option(metavar="SECONDS", min=0, max=86400, help="Time for calls after SIGTERM.")


def gateway(
    http: Annotated[str | None, _HTTP] = None,
    socket: Annotated[Path | None, _SOCKET] = None,
    listen: Annotated[str | None, _LISTEN] = None,
    tls_cert: Annotated[Path | None, _CERT] = None,
    tls_key: Annotated[Path | None, _KEY] = None,
    tls_ca: Annotated[Path | None, _CA] = None,
    max_active: Annotated[int, _ACTIVE] = 8,
    max_open: Annotated[int, _OPEN] = 128,
    drain: Annotated[int, _DRAIN] = 20,
    config: options.Config = None,
) -> None:
    """Serve plain calls to your own programs, over HTTP or gRPC."""
    from starpir.config.party import ClientConfig
    from starpir_services.gateway.server import Settings, run
    from starpir_services.gateway.tcp import Port, TlsFiles

    if socket and listen is not None:
        raise InputError("The gateway listens for gRPC in one place. Give --socket or --listen.")
    tls = TlsFiles(tls_cert, tls_key, tls_ca) if tls_cert and tls_key and tls_ca else None
    if (tls_cert or tls_key or tls_ca) and (tls is None or (listen is None and http is None)):
        raise InputError(
            "mTLS takes --listen or --http, --tls-cert, --tls-key and --tls-ca. Give all four."
        )
    grpc: Listener | None = None if listen is None else Port.checked(listen, tls)
    web = None if http is None else Port.checked(http, tls)
    client = ClientConfig.find(config)
    if socket or not (grpc or web):
        grpc = _unix_socket(socket, config)
    settings = Settings(client, grpc, web, max_active, max_open, drain)
    run(settings, lambda targets: print(*targets, sep="\n", flush=True))


def _unix_socket(socket: Path | None, config: Path | None) -> "Listener":
    try:
        from starpir_services.gateway.unix import UnixSocket
    except ModuleNotFoundError:
        raise InputError(
            "This system has no private Unix sockets. Pass --http or --listen 127.0.0.1:PORT."
        ) from None
    if socket:
        return UnixSocket(socket.absolute())
    if not (path := config or os.environ.get("STARPIR_CONFIG")):
        raise InputError(
            "With credentials from the environment, there is no folder for gateway.sock. Pass "
            "--http, --listen or --socket."
        )
    return UnixSocket.default(Path(path))
