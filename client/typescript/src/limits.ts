export const KIB = 2 ** 10;
export const MIB = 2 ** 20;
export const GIB = 2 ** 30;

export const MAX_NODES = 255;
export const MAX_SLOTS = 2 ** 24;
export const MAX_SLOT_BYTES = 4 * GIB + 2 * MIB;
export const MAX_NAMES_BYTES = 256 * MIB;
export const MAX_MANIFEST_BYTES = 256 * KIB;
export const MAX_HISTORY_BYTES = 256 * KIB;
export const MAX_DATASETS = 4096;
export const MAX_KEY_BYTES = 16 * KIB;
// Case folding can triple the length of a key.
export const MAX_LABEL_BYTES = 3 * MAX_KEY_BYTES;

export const MAX_BATCH = 256;
export const MAX_ANSWER_ROWS = 4096;
export const MAX_QUERY_BYTES = 64 * MIB;
export const MAX_GROUPS = 2 ** 16;
export const MAX_GROUPED_ANSWER_BYTES = 32 * MIB;
export const MAX_TICKET_ITEMS = 8192;
export const CHUNK_BYTES = MIB;
export const SMALL_ANSWER_BYTES = 64 * KIB;
export const MAX_MESSAGE_BYTES = 4 * MIB;
export const MAX_TIMEOUT_SECONDS = 1e6;

// The default timeout grows by a second for this many bytes of traffic, or keys of sealed items.
export const SLOW_TRANSFER_RATE = 2e6;
export const SLOW_UNSEALING_RATE = 200;

/** This client's own limit: it keeps the queries, answers and slots of a request in memory. */
export const MAX_REQUEST_MEMORY = 2 * GIB;
