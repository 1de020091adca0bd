/* GFNI on 512-bit vectors. Its multiply instruction is tied to the AES polynomial, so this uses
 * the affine one: multiplying by a constant is a linear map on the bits of a byte. */
#include "kernel.h"

#if defined(__x86_64__)
#include <cpuid.h>
#include <immintrin.h>

#define TARGET __attribute__((target("avx512f,avx512bw,gfni")))
/* A product takes one instruction here, which no table beats. */
#define MANY_OUTPUTS SIZE_MAX
/* Measured on a Zen 4. The 32 registers hold more rows' factors, and longer sums. Rows of 4 KiB
 * fall in the same cache sets, so six streams that prefetch far beat more that prefetch less. */
#define TUNING \
    HELD_ROWS = 6, PREFETCH_BYTES = 3072, PREFETCH_LOCALITY = 2, NARROW_LINES = 12, \
    NARROW_SPILL = 4096, NARROW_LANES = 1, NARROW_PREFETCH_BYTES = 1024, NARROW_PREFETCH_STEP = 2

typedef __m512i vec;
typedef vec operand;
typedef struct {
    uint64_t matrix;
} factor;

static bool supported(void) {
    unsigned a, b, c, d;
    return __builtin_cpu_supports("avx512bw") && __get_cpuid_count(7, 0, &a, &b, &c, &d) &&
           (c & bit_GFNI);
}

/* Byte 7-i of the matrix selects the input bits whose parity is bit i of the product. */
static void make_factor(uint8_t c, factor *made) {
    uint64_t matrix = 0;
    for (int from = 0; from < 8; from++) {
        uint64_t image = field_multiply(c, (uint8_t)(1 << from));
        for (int to = 0; to < 8; to++) matrix |= (image >> to & 1) << (8 * (7 - to) + from);
    }
    made->matrix = matrix;
}

TARGET INLINE vec in_register(vec x) {
    __asm__("" : "+v"(x));
    return x;
}

/* Or gcc would load the vector again for each output. */
TARGET INLINE operand prepare(vec x) { return in_register(x); }

TARGET INLINE vec add_product(vec sum, operand x, const factor *by) {
    /* Some versions of clang encode the form that broadcasts from memory wrongly. */
    vec matrix = in_register(_mm512_set1_epi64((long long)by->matrix));
    return sum ^ _mm512_gf2p8affine_epi64_epi8(x, matrix, 0);
}

#define MASKED_LOADS
TARGET INLINE vec load_masked(const uint8_t *from, const uint8_t *bits) {
    typedef const uint64_t __attribute__((aligned(1), may_alias)) unaligned;
    return _mm512_maskz_loadu_epi8(*(unaligned *)bits, from);
}

#include "define_isa.h"
DEFINE_ISA(gfni);
#endif
