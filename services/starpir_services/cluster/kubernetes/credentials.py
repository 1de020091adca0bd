"""The Secrets and the cluster's description, which overlays name but never hold."""

import tomli_w

from starpir.config.description import Description
from starpir_services.beacon import mark
from starpir_services.cluster.authority import Authority
from starpir_services.cluster.kubernetes import kustomize
from starpir_services.cluster.kubernetes.kustomize import PORT, Tree
from starpir_services.cluster.kubernetes.options import Options
from starpir_services.cluster.kubernetes.parties import Member, Parties

# Servers reload these files. A hash in the name would restart them at each change.
_FIXED_NAME = {"disableNameSuffixHash": True}


def credentials(parties: Parties, options: Options, ledger_mark: bytes | None) -> Tree:
    secrets: dict[str, Tree] = {}
    for node in parties.nodes:
        if options.cert_manager:
            secrets[f"ca-of-node-{node.number}"] = _authority(node)
        else:
            secrets[f"node-{node.number}"] = node.secrets
    for member in filter(None, (parties.beacon, parties.publisher, parties.client)):
        secrets[member.credentials.identity.role.value] = member.secrets
    if ledger_mark:
        secrets["beacon"][mark.NAME] = ledger_mark
    if options.ledger:
        secrets["ledger"] = {"url": options.ledger.encode()}

    description = parties.description
    if parties.kind == "trial":
        description = _at_services(description, options.namespace)
    tree = {"cluster.toml": _toml(description.model_dump())}
    generators = []
    for name, files in secrets.items():
        tree |= kustomize.below(name, files)
        generator = {"name": name, "files": [f"{name}/{each}" for each in files]}
        # The ledger's URL is read once, so a new one must restart the beacon.
        generators.append(generator if name == "ledger" else {**generator, "options": _FIXED_NAME})
    if parties.client:
        settings = {"format": 1, "cluster": "../cluster.toml", **parties.client.settings}
        tree["client/client.toml"] = _toml(settings)
    return tree | kustomize.kustomization(
        namespace=options.namespace,
        configMapGenerator=[{"name": "cluster", "files": ["cluster.toml"], "options": _FIXED_NAME}],
        secretGenerator=generators,
    )


def _toml(document: dict[str, object]) -> bytes:
    return tomli_w.dumps(document, multiline_strings=True).encode()


def _authority(node: Member) -> Tree:
    """Under the names that a cert-manager Issuer reads."""
    Authority.load(node.folder)
    return {f"tls.{part}": (node.folder / f"ca.{part}").read_bytes() for part in ("crt", "key")}


def _at_services(description: Description, namespace: str) -> Description:
    fields = description.model_dump()
    fields["beacon"]["addresses"] = [f"starpir-beacon.{namespace}.svc:{PORT}"]
    for number, node in enumerate(fields["nodes"], 1):
        node["address"] = f"starpir-node-{number}.{namespace}.svc:{PORT}"
    return Description.model_validate(fields)
