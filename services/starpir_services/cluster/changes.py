"""How one description differs from another, in words."""

from starpir.config.description import Description


def between(old: Description, new: Description) -> list[str]:
    changes = []
    if old.params != new.params:
        changes.append(f"the parameters go from {old.params} to {new.params}")
    if old.owner.publisher_key != new.owner.publisher_key:
        changes.append("the publisher has a new key, so nothing that the old one signed is read")
    if old.owner.root != new.owner.root:
        changes.append("the owner has a new CA")
    if (old.beacon.ticket_key, old.beacon.wrap_key) != (new.beacon.ticket_key, new.beacon.wrap_key):
        changes.append("the beacon has new keys")
    if old.beacon.addresses != new.beacon.addresses:
        before, after = (", ".join(each.beacon.addresses) for each in (old, new))
        changes.append(f"the beacon moves from {before} to {after}")
    for number, (was, node) in enumerate(zip(old.nodes, new.nodes, strict=False), 1):
        if was.root != node.root:
            changes.append(f"node {number} has a new CA, and so may have another operator")
        if was.address != node.address:
            changes.append(f"node {number} moves from {was.address} to {node.address}")
    return changes
