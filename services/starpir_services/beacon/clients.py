"""What the ledger says about each client."""

from collections import defaultdict

from starpir.v1.beacon_pb2 import ClientQuota, ClientRecord
from starpir_services.beacon.database import Execute


def read_clients(execute: Execute) -> list[ClientRecord]:
    """Every name that has spent credits, or that a limit or a revocation mentions."""
    found = defaultdict[str, ClientRecord](ClientRecord)
    for (name,) in execute("SELECT DISTINCT client FROM usage"):
        found[name].has_usage = True
    for (name,) in execute("SELECT client FROM revoked"):
        found[name].revoked = True
    query = "SELECT client, dataset, credits FROM quotas ORDER BY dataset"
    for name, dataset, credits in execute(query):
        found[name].quotas.append(ClientQuota(dataset=dataset, credits=credits))
    for dataset, names in execute("SELECT dataset, clients FROM readers ORDER BY dataset"):
        for name in names.split():
            found[name].reader_of.append(dataset)
    for name, record in found.items():
        record.name = name
    return [found[name] for name in sorted(found)]
