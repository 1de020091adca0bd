/* Checks the instruction set named by -DISA against plain loops, where Python cannot load it. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

enum { ROUNDS = 40, MOST_SLOTS = 40, MOST_ROWS = 12, MOST_TABLES = 3 };

static uint8_t products[256][256];
static uint64_t state = 1;

static size_t below(size_t limit) {
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (size_t)(state >> 33) % limit;
}

static uint8_t *noise(size_t size) {
    uint8_t *bytes = malloc(size);
    for (size_t i = 0; i < size; i++) bytes[i] = (uint8_t)below(256);
    return bytes;
}

static void multiply_by_logarithms(void) {
    uint8_t powers[255];
    for (unsigned i = 0, x = 1; i < 255; i++, x = x << 1 ^ (x >> 7) * 0x11D) powers[i] = (uint8_t)x;
    for (int a = 0; a < 255; a++)
        for (int b = 0; b < 255; b++) products[powers[a]][powers[b]] = powers[(a + b) % 255];
}

static bool every_product_is_right(void) {
    static uint8_t elements[256], out[256][256];
    for (int i = 0; i < 256; i++) elements[i] = (uint8_t)i;
    const uint8_t *row = elements;
    starpir_matmul(&ISA, (struct coefficients){elements, {1, 0, 0}}, &row, 1,
                   (struct grid){(uint8_t *)out, 256, 256, 256}, false);
    return memcmp(out, products, sizeof out) == 0;
}

static bool coding_is_right(size_t k) {
    size_t n = 1 + below(9), width = 1 + below(400);
    uint8_t *generator = noise(n * k), *data = noise(k * width), *out = noise(n * width);
    starpir_encode(&ISA, (struct coefficients){generator, {(ptrdiff_t)k, 1, 0}}, data, k,
                   (struct grid){out, (ptrdiff_t)width, n, width});
    uint8_t *mixed = noise(k * width);
    const uint8_t *rows[MOST_ROWS];
    for (size_t i = 0; i < k; i++) rows[i] = data + i * width;
    ISA.interleave(rows, k, width, mixed);

    bool right = true;
    for (size_t p = 0; p < k * width; p++) {
        right &= mixed[p] == rows[p % k][p / k];
        for (size_t j = 0; j < n; j++)
            out[j * width + p / k] ^= products[generator[j * k + p % k]][data[p]];
    }
    for (size_t i = 0; i < n * width; i++) right &= out[i] == 0;
    free(generator), free(data), free(out), free(mixed);
    return right;
}

/* Each table has `rounds` outputs. With one group, that is the scan without groups. */
static bool scan_is_right(size_t tables, size_t groups, size_t rounds, size_t widest) {
    const size_t outputs = tables * rounds, rows = groups * outputs;
    size_t slots = 1 + below(MOST_SLOTS), stripes = 1 + below(3), width = 1 + below(widest);
    size_t first = below(1 + width / 4), columns = width - first;
    uint64_t offsets[MOST_SLOTS + 1] = {5};
    for (size_t m = 0; m < slots; m++) offsets[m + 1] = offsets[m] + below(stripes * width + 1);
    uint32_t group_of[MOST_TABLES][MOST_SLOTS];
    for (size_t i = 0; i < tables; i++)
        for (size_t m = 0; m < slots; m++) group_of[i][m] = (uint32_t)below(groups);
    uint8_t *data = noise(offsets[slots]), *query = noise(outputs * slots * stripes);
    uint8_t *out = noise(rows * columns);
    uint8_t *expected = memcpy(malloc(rows * columns), out, rows * columns);
    for (size_t o = 0; o < outputs; o++)
        for (size_t m = 0; m < slots; m++) {
            size_t row = (o / rounds * groups + group_of[o / rounds][m]) * rounds + o % rounds;
            for (size_t p = 0; p < offsets[m + 1] - offsets[m]; p++)
                if (p % width >= first)
                    expected[row * columns + p % width - first] ^=
                        products[query[(o * slots + m) * stripes + p / width]][data[offsets[m] + p]];
        }

    struct share share = {data, offsets[slots], (uint8_t *)offsets, slots, stripes, width};
    struct coefficients by = {query, {(ptrdiff_t)(slots * stripes), (ptrdiff_t)stripes, 1}};
    struct grid sums = {out, (ptrdiff_t)columns, rows, columns};
    struct grouping grouping = {(uint8_t *)group_of, sizeof group_of[0], tables, groups};
    bool right = groups > 1
                     ? starpir_scan_groups(&ISA, &share, by, grouping, first, sums) == SCANNED
                     : starpir_scan(&ISA, &share, by, first, sums);
    right &= memcmp(out, expected, rows * columns) == 0;
    free(data), free(query), free(out), free(expected);
    return right;
}

int main(void) {
    multiply_by_logarithms();
    ISA.build_tables();
    int wrong = !every_product_is_right();
    for (size_t round = 0; round < ROUNDS; round++) {
        wrong += !coding_is_right(1 + round % MOST_ROWS);
        wrong += !scan_is_right(1, 1, 1 + round % 2, 1200);
        wrong += !scan_is_right(1, 1, 1 + round % 2, 9000);
        wrong += !scan_is_right(1, 1, 3 + round % 20, 1200);
        for (size_t narrow = 0; narrow < 8; narrow++)
            wrong += !scan_is_right(1, 1, 1 + narrow % 2, 300);
        wrong += !scan_is_right(1 + round % MOST_TABLES, 2 + round % 7, 1 + round % 4,
                                round % 5 ? 700 : 9000);
    }
    printf("%s: %d wrong\n", ISA.name, wrong);
    return wrong != 0;
}
