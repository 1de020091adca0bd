"""What nodes and the beacon agree on about a standing stream of masks."""

from starpir import limits

# In one message, so that a reply is no larger than one chunk of a large mask.
MAX_TICKETS = limits.CHUNK_BYTES // limits.SMALL_ANSWER_BYTES
# A mask is known by its ticket's signature.
SIGNATURE_BYTES = 64
