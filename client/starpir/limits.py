"""The sizes that every party enforces. docs/limits.md lists them."""

KIB = 1 << 10
MIB = 1 << 20
GIB = 1 << 30

MAX_NODES = 255
MAX_CONTENT_BYTES = 4 * GIB
MAX_SLOTS = 1 << 24
MAX_NAME_BYTES = 4096
MAX_NAMES_BYTES = 256 * MIB
MAX_MANIFEST_BYTES = 256 * KIB
MAX_HISTORY_BYTES = 256 * KIB
MAX_DATASETS = 4096

MAX_COLUMNS = 1024
MAX_COLUMN_NAME_BYTES = 200
MAX_KEY_BYTES = 16 * KIB
# Case folding can triple the length of a key.
MAX_LABEL_BYTES = 3 * MAX_KEY_BYTES
MAX_ROW_BYTES = 64 * MIB
MAX_KEY_ROWS_BYTES = 256 * MIB

MAX_BATCH = 256
MAX_PLANNED_KEYS = 1_000_000
MAX_GATEWAY_KEYS = 4096
MAX_ANSWER_ROWS = 4096
MAX_QUERY_BYTES = 64 * MIB
MAX_GROUPS = 1 << 16
MAX_GROUPED_ANSWER_BYTES = 32 * MIB
MAX_TICKET_ITEMS = 8192
MAX_ELEMENTS_PER_PROOF = 256
BILL_ID_BYTES = 16
# Bytes per second: the slowest query that a node waits for, and what other timeouts allow for.
SLOWEST_QUERY_RATE = 250_000
SLOW_TRANSFER_RATE = 2_000_000
# Keys of sealed items per second, which timeouts allow for.
SLOW_UNSEALING_RATE = 500

CHUNK_BYTES = MIB
# An answer up to this size may leave with its status, and its mask on a standing stream.
SMALL_ANSWER_BYTES = 64 * KIB
MAX_MESSAGE_BYTES = 4 * MIB
