import contextlib
from dataclasses import dataclass

import grpc
import pytest

from starpir.v1.gateway_pb2_grpc import GatewayServiceStub
from starpir_services.cluster.processes import ServerProcess


@dataclass
class Gateway:
    server: ServerProcess
    target: str
    channel: grpc.Channel
    stub: GatewayServiceStub


@pytest.fixture(scope="session")
def running(tmp_path_factory):
    """Runs `starpir gateway` for a `with` block, and dials the target that it prints."""

    @contextlib.contextmanager
    def start(config, *arguments):
        command = ["starpir_services", "gateway", "--config", config, *arguments]
        log = tmp_path_factory.mktemp("log") / "gateway.log"
        server = ServerProcess("the gateway", list(map(str, command)), log, capture=True)
        try:
            server.wait_until_serving()
            target = server.process.stdout.readline().decode().strip()
            with grpc.insecure_channel(target, [("grpc.enable_http_proxy", 0)]) as channel:
                yield Gateway(server, target, channel, GatewayServiceStub(channel))
        finally:
            server.process.terminate()
            server.wait_or_kill()

    return start
