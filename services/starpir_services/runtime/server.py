"""An mTLS gRPC server with health, reflection, metrics, rotation and a graceful stop."""

import asyncio
import contextlib
import gc
import logging
import resource
import signal
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Container, Iterator
from contextlib import AbstractAsyncContextManager
from typing import Any

import grpc
import prometheus_client
import uvloop
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection, reflection_pb2_grpc

import starpir
from starpir import field, limits
from starpir.config.identity import EXPIRY_WARNING_SECONDS
from starpir.config.party import Credentials, Party
from starpir.errors import ConfigError, Error
from starpir.formats.shape import PROTOCOL
from starpir.text import moment
from starpir.transport import calls
from starpir.transport.channels import COMMON_OPTIONS
from starpir.v1.storage_pb2 import ServerStatus
from starpir_services.runtime import logs, machine
from starpir_services.runtime.admission import AdmissionQueue
from starpir_services.runtime.allowances import MAX_CALLS, Allowances
from starpir_services.runtime.callers import Authenticator, Rule
from starpir_services.runtime.config import ServerConfig
from starpir_services.runtime.interceptor import CallInterceptor

# The health service's name for "the process works"; the empty name means "send it calls".
LIVENESS = "live"
_CERTIFICATE_SECONDS = 60
_OPTIONS = (
    *COMMON_OPTIONS,
    # What gRPC takes in for a call before anyone reads it. A read widens the window as needed.
    ("grpc.http2.lookahead_bytes", 128 * limits.KIB),
    # Otherwise a second server would share the port without a word.
    ("grpc.so_reuseport", 0),
    ("grpc.server_handshake_timeout_ms", 20_000),
    ("grpc.http2.min_ping_interval_without_data_ms", 20_000),
    # Pings from this side keep any client's idle connection open through a load balancer.
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.max_pings_without_data", 0),
)
# Anyone who reaches the plaintext port may call it.
_PROBE_OPTIONS = tuple((dict(_OPTIONS) | {"grpc.max_receive_message_length": limits.KIB}).items())


class _GenericHandlers:
    """Stands in for a server while services are added, and keeps their methods unregistered.

    Before each call grpcio would otherwise set up a wait for every method that is registered.
    """

    def __init__(self, server: grpc.aio.Server) -> None:
        self.add_generic_rpc_handlers = server.add_generic_rpc_handlers

    def add_registered_method_handlers(self, *_: object) -> None:
        pass


class Server:
    """Add services and chores, then enter `running`.

    `trusted` gives the CAs whose certificates may complete a handshake.
    """

    def __init__(
        self,
        config: ServerConfig,
        party: Party,
        trusted: Callable[[Credentials], str],
        revoked: Container[str],
    ) -> None:
        party.current().check_dates()
        self.registry = prometheus_client.CollectorRegistry()
        self._config = config
        self._party = party
        self._trusted = trusted
        self._rules: dict[str, Rule] = {}
        self._chores: list[tuple[float, Callable[[], Awaitable[None]]]] = []
        self._expiry_warned = 0.0
        self._health = health.aio.HealthServicer()
        allowances = Allowances(party.current().identity)
        self._grpc = grpc.aio.server(
            interceptors=[
                CallInterceptor(
                    Authenticator(party, revoked), allowances, self._rules, self.registry
                )
            ],
            options=_OPTIONS,
            maximum_concurrent_rpcs=MAX_CALLS,
        )
        self._handlers: Any = _GenericHandlers(self._grpc)
        self.every(_CERTIFICATE_SECONDS, self._watch_certificate)
        prometheus_client.ProcessCollector(registry=self.registry)
        self.gauge(
            "starpir_certificate_expiry_seconds",
            "When this server's certificate expires, in seconds since 1970",
            lambda: party.current().certificate.not_valid_after_utc.timestamp(),
        )

    def add(
        self,
        name: str,
        register: Callable[[Any, Any], None],
        servicer: object,
        rule: Rule,
        **by_method: Rule,
    ) -> None:
        """Serves starpir.v1.`name` to the callers that `rule`, or a method's own rule, allows."""
        register(servicer, self._handlers)
        self._rules[f"starpir.v1.{name}"] = rule
        self._rules |= {f"starpir.v1.{name}/{method}": each for method, each in by_method.items()}

    def every(self, seconds: float, chore: Callable[[], Awaitable[None]]) -> None:
        self._chores.append((seconds, chore))

    def gauge(self, name: str, meaning: str, read: Callable[[], float]) -> None:
        prometheus_client.Gauge(name, meaning, registry=self.registry).set_function(read)

    def watch(self, admission: AdmissionQueue) -> None:
        self.gauge("starpir_active_requests", "Requests being served", lambda: admission.active)
        self.gauge(
            "starpir_queued_requests", "Requests waiting their turn", lambda: admission.queued
        )

    def status(self) -> ServerStatus:
        expires = self._party.current().certificate.not_valid_after_utc
        return ServerStatus(
            now_unix=time.time(),
            certificate_expires_unix=int(expires.timestamp()),
            release=starpir.__version__,
            kernel=field.active(),
            protocol=PROTOCOL,
        )

    async def set_ready(self, ready: bool) -> None:
        states = health_pb2.HealthCheckResponse
        for name in ("", *self._services()):
            await self._health.set(name, states.SERVING if ready else states.NOT_SERVING)

    @contextlib.asynccontextmanager
    async def running(self, ready: bool = True) -> AsyncIterator[None]:
        config = self._config
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._handlers)
        standard = (health.SERVICE_NAME, reflection.SERVICE_NAME)
        mirror = reflection.aio.ReflectionServicer([*self._services(), *standard])
        reflection_pb2_grpc.add_ServerReflectionServicer_to_server(mirror, self._handlers)
        self._rules |= dict.fromkeys(standard, lambda _: True)
        await self._health.set(LIVENESS, health_pb2.HealthCheckResponse.SERVING)
        await self.set_ready(ready)
        async with contextlib.AsyncExitStack() as stack:
            with _listening(config.listen):
                self._grpc.add_secure_port(config.listen, self._tls())
            await self._grpc.start()
            stack.push_async_callback(self._grpc.stop, None)
            await self._open_side_ports(stack)
            chores = [asyncio.create_task(_repeat(*each)) for each in self._chores]
            stack.push_async_callback(calls.cancel, *chores)
            logs.lifecycle("serving", listen=config.listen, kernel=field.active())
            yield
            logs.lifecycle("draining")
            await calls.cancel(*chores)
            await self.set_ready(False)
            await asyncio.sleep(config.unready_seconds)
            await self._grpc.stop(config.drain_seconds)
        logs.lifecycle("stopped")

    async def _watch_certificate(self) -> None:
        """Once a day, near its end."""
        expires, now = self._party.current().certificate.not_valid_after_utc, time.time()
        left = expires.timestamp() - now
        if left < EXPIRY_WARNING_SECONDS and now > self._expiry_warned + 86400:
            self._expiry_warned = now
            logs.event(
                logging.WARNING if left > 0 else logging.ERROR,
                "certificate expiring",
                expires=moment(expires),
                remedy="Run `starpir renew`.",
            )

    def _services(self) -> list[str]:
        return [name for name in self._rules if name.startswith("starpir.") and "/" not in name]

    def _tls(self) -> grpc.ServerCredentials:
        in_use = self._party.current()

        def settings() -> grpc.ServerCertificateConfiguration:
            pair = (in_use.key_pem, in_use.chain_pem)
            return grpc.ssl_server_certificate_configuration([pair], self._trusted(in_use).encode())

        def before_each_handshake() -> grpc.ServerCertificateConfiguration | None:
            nonlocal in_use
            previous, in_use = in_use, self._party.current()
            return None if in_use is previous else settings()

        return grpc.dynamic_ssl_server_credentials(
            settings(),
            before_each_handshake,  # type: ignore[arg-type,unused-ignore]
            require_client_authentication=True,
        )

    async def _open_side_ports(self, stack: contextlib.AsyncExitStack) -> None:
        if address := self._config.health_listen:
            probes = grpc.aio.server(options=_PROBE_OPTIONS, maximum_concurrent_rpcs=64)
            health_pb2_grpc.add_HealthServicer_to_server(self._health, probes)
            with _listening(address):
                probes.add_insecure_port(address)
            await probes.start()
            stack.push_async_callback(probes.stop, None)
        if address := self._config.metrics_listen:
            host, _, port = address.rpartition(":")
            with _listening(address):
                http, _ = prometheus_client.start_http_server(
                    int(port), host.strip("[]"), self.registry
                )
            stack.callback(http.server_close)
            stack.push_async_callback(asyncio.to_thread, http.shutdown)


@contextlib.contextmanager
def _listening(address: str) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, OSError):
        raise ConfigError(
            f"Cannot listen on {address}: the port is taken, or the address is not this host's. "
            "Stop the other server, or choose another address."
        ) from None


async def _repeat(seconds: float, chore: Callable[[], Awaitable[None]]) -> None:
    complaint = None
    while True:
        try:
            await chore()
            complaint = None
        except (Error, OSError) as error:
            if str(error) != complaint:
                complaint = str(error)
                logs.event(logging.WARNING, "chore failed", chore=chore.__name__, cause=complaint)
        except Exception:
            logging.getLogger("starpir").exception("%s failed", chore.__name__)
        await asyncio.sleep(seconds)


def run_until_signalled(config: ServerConfig, service: AbstractAsyncContextManager[object]) -> None:
    """Runs a server in this process until SIGTERM or SIGINT, then lets it drain."""
    logs.configure(str(Party(config).current().identity), config.log_level)
    # Each connection and each mapped share holds a descriptor.
    with contextlib.suppress(ValueError, OSError):
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))

    async def main() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with service:
            # What start-up made is here to stay; the collector need not walk it again.
            gc.freeze()
            await stop.wait()

    machine.keep_freed_memory()
    uvloop.run(main())
