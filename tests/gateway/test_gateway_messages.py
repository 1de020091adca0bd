"""What is hard to reach through a cluster: a very full key, and failures inside the gateway."""

import asyncio
import logging
from types import SimpleNamespace

import grpc
import pytest

from starpir import limits
from starpir.errors import DeniedError, FormatError
from starpir.results import Report
from starpir.v1 import gateway_pb2 as pb
from starpir_services.gateway import messages, rpc
from starpir_services.gateway.calls import Calls


def test_many_rows_are_split_and_a_large_one_goes_alone():
    rows = [{"text": f"{number}" * 1000} for number in range(2000)]
    rows.insert(700, {"text": "x" * 2 * limits.MIB})
    report = Report("00", 1, [], [], [], {}, 0, 0, 0.0, 0.0)
    lookup = SimpleNamespace(rows={"key": rows}, invalid={}, report=report)
    parts = list(messages.rows(lookup, ["key"], report_invalid=True))
    assert [dict(row.cells) for part in parts for row in part.rows] == rows
    assert [len(part.rows) for part in parts if part.ByteSize() > limits.MIB + 100] == [1]


@pytest.mark.parametrize(
    ("kind", "code"),
    [(KeyError, "INTERNAL"), (FormatError, "DATA_LOSS"), (DeniedError, "PERMISSION_DENIED")],
)
def test_a_failure_in_mid_reply_is_a_status_and_its_text_is_not_logged(caplog, kind, code):
    def replies(name):
        yield pb.GetResponse(data=b"start")
        raise kind(name)

    async def work(request, _):
        return replies(request.name)

    async def call():
        methods = {"Get": rpc.handler(Calls(1, 1), "Get", pb.GetRequest, work)}
        server = grpc.aio.server(handlers=[grpc.method_handlers_generic_handler("S", methods)])
        address = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
        await server.start()
        try:
            async with grpc.aio.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as to:
                stream = to.unary_stream("/S/Get")(pb.GetRequest(name="hush").SerializeToString())
                assert pb.GetResponse.FromString(await stream.read()).data == b"start"
                return await stream.code()
        finally:
            await server.stop(None)

    with caplog.at_level(logging.INFO, "starpir"):
        assert asyncio.run(call()).name == code
    (record,) = (each for each in caplog.records if each.name == "starpir")
    assert record.fields["code"] == code
    assert "hush" not in str(vars(record))
