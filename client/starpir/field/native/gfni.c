/* GFNI on 512-bit vectors. Its multiply instruction is tied to the AES polynomial, so this uses
 * the affine one: multiplying by a constant is a linear map on the bits of a byte. */
#include "kernel.h"

#if defined(__x86_64__)
#include <cpuid.h>
#include <immintrin.h>

#define TARGET __attribute__((target("avx512f,avx512bw,gfni")))
/* A product takes one instruction here, which no table beats. */
#define MANY_OUTPUTS SIZE_MAX

typedef __m512i vec;
typedef vec operand;
/* Stored eight times over: some versions of clang encode the broadcasting form wrongly. */
typedef struct {
    _Alignas(64) uint64_t matrix[8];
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
    for (int i = 0; i < 8; i++) made->matrix[i] = matrix;
}

TARGET INLINE operand prepare(vec x) { return x; }

TARGET INLINE vec add_product(vec sum, operand x, const factor *by) {
    return sum ^ _mm512_gf2p8affine_epi64_epi8(x, _mm512_load_si512(by->matrix), 0);
}

#include "define_isa.h"
DEFINE_ISA(gfni);
#endif
