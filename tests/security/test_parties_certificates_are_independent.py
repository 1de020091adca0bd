"""No party's certificates affect how another's are checked."""

import base64
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.x509.name import _ASN1Type
from cryptography.x509.oid import NameOID

from starpir import InputError
from starpir.config.description import Description, certificates
from starpir.scheme.params import Params
from starpir_services.cluster import authority, ceremony, folders, trial
from support.samples import FILES

TRIO = Params(3, 1, 1, 0, 0)


def named(text, kind=_ASN1Type.UTF8String):
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text, kind)])


def new_root(subject, key_id=None):
    key, now = authority.new_key(), datetime.now(UTC)
    key_id = key_id or x509.SubjectKeyIdentifier.from_public_key(key.public_key())
    builder = x509.CertificateBuilder(
        subject, subject, key.public_key(), 1, now - timedelta(1), now + timedelta(1)
    )
    builder = builder.add_extension(x509.BasicConstraints(True, 0), True)
    return authority.pem(builder.add_extension(key_id, False).sign(key, hashes.SHA256())).decode()


def name_of(root):
    return root.subject.get_attributes_for_oid(NameOID.COMMON_NAME)[0].value


def key_id_of(root):
    return root.extensions.get_extension_for_class(x509.SubjectKeyIdentifier).value


LOOKALIKES = {
    "name and key id": lambda root: new_root(root.subject, key_id_of(root)),
    "name": lambda root: new_root(root.subject),
    "key id": lambda root: new_root(named("another"), key_id_of(root)),
    "case and spaces": lambda root: new_root(named(f" {name_of(root).upper()}".replace(" ", "  "))),
    "string type": lambda root: new_root(named(name_of(root), _ASN1Type.BMPString)),
}


def add_root(folder, node, root):
    card = ceremony.OperatorCard.load(folder / f"node-{node}/operator.toml").model_dump()
    card.pop("format", None)
    folders.write_config(folder / "changed.toml", card | {"root": card["root"] + root})
    cards = [folder / f"node-{each}/operator.toml" for each in (1, 2, 3) if each != node]
    return ceremony.assemble(folder, [folder / "changed.toml", *cards], {}, [])


@pytest.mark.parametrize("victim", ["node 3", "the owner"])
@pytest.mark.parametrize("likeness", LOOKALIKES)
def test_a_ca_that_looks_like_another_partys_is_refused(tmp_path, likeness, victim):
    trial.init(tmp_path, TRIO)
    honest = Description.load(tmp_path / "cluster.toml")
    [root] = certificates((honest.nodes[2] if victim == "node 3" else honest.owner).root)
    lookalike = LOOKALIKES[likeness](root)
    with pytest.raises(InputError, match=f"same CA (name|key id) as ({victim}|node 1)"):
        add_root(tmp_path, 1, lookalike)

    first = honest.nodes[0].model_copy(update={"root": honest.nodes[0].root + lookalike})
    forged = honest.model_copy(update={"nodes": (first, *honest.nodes[1:])})
    folders.write_description(tmp_path, forged)
    with pytest.raises(InputError, match="same CA"):
        ceremony.join(tmp_path / "node-2", tmp_path / "cluster.toml")


def test_one_party_may_keep_its_cas_name_for_a_new_key(tmp_path):
    trial.init(tmp_path, TRIO)
    [own] = certificates(Description.load(tmp_path / "cluster.toml").nodes[0].root)
    assert len(certificates(add_root(tmp_path, 1, new_root(own.subject)).nodes[0].root)) == 2


def with_unreadable_issuer():
    """The description's parser does not look inside this name, and TLS's does."""
    lines = new_root(named("marker")).splitlines()
    raw = base64.b64decode("".join(lines[1:-1])).replace(b"marker", b"\xff" * 6, 1)
    return f"{lines[0]}\n{base64.encodebytes(raw).decode()}{lines[-1]}\n"


def with_long_names():
    parts = [[x509.NameAttribute(NameOID.ORGANIZATION_NAME, f"{at}" * 9000)] for at in range(9)]
    return "".join(new_root(x509.Name(each)) for each in parts)


@pytest.mark.parametrize(
    "odd", [with_unreadable_issuer, lambda: new_root(named("a\ufffe")), with_long_names]
)
def test_a_ca_that_tls_cannot_use_shuts_out_no_other_node(make_grid, odd):
    grid = make_grid(TRIO)
    grid.publisher.publish(FILES, "files", symmetric=True)
    with grid.down(0, 1, 2, 3):
        add_root(grid.folder, 1, odd())
    assert grid.client.dataset("files").get("short.txt") == b"hello"
