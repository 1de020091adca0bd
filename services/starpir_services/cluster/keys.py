"""The owner's keys that can be rotated. The command line imports this at every start."""

from enum import StrEnum


class Key(StrEnum):
    BEACON = "beacon"
    PUBLISHER = "publisher"
    # Both replace the CA and the two TLS keys. Only the first keeps clients' certificates valid.
    TLS = "tls"
    CA = "ca"
