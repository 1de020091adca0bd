/* A plain read of memory in several streams: the speed that a scan is measured against. */
#include "kernel.h"

TARGET INLINE void read_streams(const uint8_t *data, size_t streams, size_t length, size_t ahead,
                                int locality, vec *sums) {
    for (size_t at = 0; at < length; at += LINE) {
        for (size_t s = 0; s < streams; s++) {
            const uint8_t *line = data + s * length + at;
            if (locality == 0) __builtin_prefetch(beyond(line, ahead), 0, 0);
            if (locality == 2) __builtin_prefetch(beyond(line, ahead), 0, 2);
            if (locality == 3) __builtin_prefetch(beyond(line, ahead), 0, 3);
            UNROLLED for (size_t v = 0; v < VECS; v++) sums[v] ^= load(line + v * sizeof(vec));
        }
    }
}

TARGET static uint8_t plain_read(const uint8_t *data, size_t size, size_t streams, size_t ahead,
                                 int locality) {
    /* Streams that are a power of two apart would compete for the same cache sets. */
    size_t lines = size / streams / LINE, stagger = 73;
    size_t length = (lines > 16 * stagger ? lines - stagger : lines) * LINE;
    vec sums[VECS] = {{0}};
    if (!ahead) read_streams(data, streams, length, 0, -1, sums);
    else if (locality == 0) read_streams(data, streams, length, ahead, 0, sums);
    else if (locality == 3) read_streams(data, streams, length, ahead, 3, sums);
    else read_streams(data, streams, length, ahead, 2, sums);

    uint8_t line[LINE], sum = 0;
    UNROLLED for (size_t v = 0; v < VECS; v++) store(line + v * sizeof(vec), sums[v]);
    for (size_t i = 0; i < LINE; i++) sum ^= line[i];
    for (size_t i = streams * length; i < size; i++) sum ^= data[i];
    return sum;
}
