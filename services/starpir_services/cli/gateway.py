"""gateway."""

from pathlib import Path
from typing import Annotated

import typer

from starpir.errors import InputError
from starpir_services.cli import options

_SOCKET = typer.Option(
    metavar="PATH", help="The Unix socket. By default, gateway.sock beside the configuration."
)
_LISTEN = typer.Option(metavar="HOST:PORT", help="Use TCP: on loopback, or anywhere with mTLS.")
_CERT = typer.Option(metavar="FILE", help="The certificate that the gateway shows to callers.")
_KEY = typer.Option(metavar="FILE", help="That certificate's key.")
_CA = typer.Option(metavar="FILE", help="The CAs whose certificates may call.")
_ACTIVE = typer.Option(metavar="N", min=1, max=4096, help="Calls that use the nodes at once.")
_OPEN = typer.Option(metavar="N", min=1, max=65536, help="Calls that wait, work or reply.")
_DRAIN = typer.Option(metavar="SECONDS", min=0, max=86400, help="Time for calls after SIGTERM.")


def gateway(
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
    """Serve plain List, Get and Lookup calls to your own programs, in any gRPC language."""
    from starpir.config.party import ClientConfig, config_path
    from starpir_services.gateway.server import Settings, run
    from starpir_services.gateway.tcp import Port, TlsFiles
    from starpir_services.gateway.unix import UnixSocket

    if socket and listen is not None:
        raise InputError("The gateway listens in one place. Give --socket or --listen.")
    tls = TlsFiles(tls_cert, tls_key, tls_ca) if tls_cert and tls_key and tls_ca else None
    if (tls_cert or tls_key or tls_ca) and (tls is None or listen is None):
        raise InputError("mTLS takes --listen, --tls-cert, --tls-key and --tls-ca. Give all four.")
    port = None if listen is None else Port.checked(listen, tls)
    path = config_path(config, "client/client.toml")
    client = ClientConfig.load(path)
    listener = port or (UnixSocket(socket.absolute()) if socket else UnixSocket.default(path))
    settings = Settings(client, listener, max_active, max_open, drain)
    run(settings, lambda target: print(target, flush=True))
