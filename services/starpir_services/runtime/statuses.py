"""The gRPC status that each of our errors becomes."""

import grpc

from starpir import errors

# Subclasses come before their bases.
_CODES: tuple[tuple[type[errors.Error], grpc.StatusCode], ...] = (
    (errors.NotFoundError, grpc.StatusCode.NOT_FOUND),
    (errors.ConfigError, grpc.StatusCode.FAILED_PRECONDITION),
    (errors.InputError, grpc.StatusCode.INVALID_ARGUMENT),
    (errors.QuotaError, grpc.StatusCode.RESOURCE_EXHAUSTED),
    (errors.DeniedError, grpc.StatusCode.PERMISSION_DENIED),
    (errors.BusyError, grpc.StatusCode.RESOURCE_EXHAUSTED),
    (errors.ClockError, grpc.StatusCode.FAILED_PRECONDITION),
    (errors.DamagedError, grpc.StatusCode.DATA_LOSS),
)


def code_of(error: errors.Error) -> grpc.StatusCode:
    return next(
        (code for kind, code in _CODES if isinstance(error, kind)), grpc.StatusCode.UNAVAILABLE
    )
