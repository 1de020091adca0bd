"""The CAs for the beacon's handshakes, pooled so that no party's can affect another's.

TLS finds an issuer by its name, and the description allows no two parties one name. It also stops
reading a bundle at the first certificate that it cannot parse. So an operator's bytes never reach
it: the beacon writes each CA's name, key and dates into a certificate of its own making.
"""

import logging
from collections.abc import Iterator

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import Encoding

from starpir.config.description import certificates, key_id
from starpir.config.party import Credentials
from starpir_services.runtime import logs

# A handshake may list the names of all CAs, in at most 64 KiB. Each node gets an equal part.
_NAMES_BYTES = 56_000


def pooled_roots(credentials: Credentials) -> str:
    description = credentials.description
    allowance = _NAMES_BYTES // len(description.nodes)
    return description.owner.root + "".join(
        anchor.public_bytes(Encoding.PEM).decode()
        for number, node in enumerate(description.nodes, 1)
        for anchor in _anchors(number, node.root, allowance)
    )


def _anchors(node: int, roots: str, allowance: int) -> Iterator[x509.Certificate]:
    for root in certificates(roots):
        try:
            anchor = _rewritten(root)
            if (size := len(anchor.subject.public_bytes()) + 2) > allowance:
                raise ValueError("the node's CAs are too many, or their names too long")
        except (ValueError, TypeError) as error:
            logs.event(logging.ERROR, "CA left out", node=node, cause=str(error))
        else:
            allowance -= size
            yield anchor


def _rewritten(root: x509.Certificate) -> x509.Certificate:
    key = root.public_key()
    if not isinstance(key, ec.EllipticCurvePublicKey | rsa.RSAPublicKey):
        raise ValueError("its key is neither ECDSA nor RSA")
    name = x509.Name(
        [x509.RelativeDistinguishedName(map(_as_text, part)) for part in root.subject.rdns]
    )
    builder = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(root.not_valid_before_utc)
        .not_valid_after(root.not_valid_after_utc)
        .add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=True)
    )
    if identifier := key_id(root):
        builder = builder.add_extension(x509.SubjectKeyIdentifier(identifier), critical=False)
    # Nobody checks the signature of a certificate that is trusted as it stands.
    return builder.sign(ec.generate_private_key(ec.SECP256R1()), hashes.SHA256())


def _as_text(attribute: "x509.NameAttribute[str | bytes]") -> "x509.NameAttribute[str]":
    """In the usual string type for its kind. TLS compares names whatever their string types."""
    if not isinstance(attribute.value, str) or not attribute.value.isprintable():
        raise ValueError("its name is not printable text")
    return x509.NameAttribute(attribute.oid, attribute.value)
