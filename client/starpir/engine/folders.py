"""Finds the slots of a folder's files, and how wide they must be fetched."""

from collections.abc import Sequence

from starpir.engine.cache import CachedVersion
from starpir.engine.call import Call
from starpir.engine.planning import Cover, Targets
from starpir.formats import sizes


async def locate(
    call: Call, version: CachedVersion, wanted: Sequence[str]
) -> tuple[Targets, list[int | None]]:
    """The targets, and each name's slot or None. A name that is absent takes a stand-in."""
    value, names = version.manifest.value, await call.names(version)
    cover = call.options.get("cover")
    cover = call.session.config.cover if cover is None else cover
    listed = None
    if cover and value.lists_sizes and await call.servers_are_current(value):
        listed = await call.sizes(version)

    found = list(map(names.find, wanted))
    stand_in = listed.smallest if listed else 0
    indices = [stand_in if at is None else at for at in found]
    # No item has an empty name, so that label opens nothing.
    labels = ["" if at is None else names.listed[at] for at in found]
    if not (cover and listed):
        return Targets(indices, labels), found
    size_class = sizes.covering_class(cover, [listed.classes[at] for at in indices])
    return Targets(indices, labels, Cover(size_class, listed.count_up_to(size_class))), found
