"""What nodes and the beacon agree on about a standing stream of masks."""

from starpir import limits
from starpir.formats.shape import Shape

# In one message, so that a reply is no larger than one chunk of a large mask.
MAX_TICKETS = 16
_MAX_MASK_BYTES = limits.CHUNK_BYTES // MAX_TICKETS


def is_small(shape: Shape) -> bool:
    return shape.answer_bytes <= _MAX_MASK_BYTES and shape.in_one_chunk
