#include "kernel.h"

#if defined(__x86_64__)
#include <immintrin.h>

#include "nibbles.h"

#define TARGET __attribute__((target("avx2")))
#define MANY_OUTPUTS 16
/* Keeps gcc from regrouping a chain of XORs, which costs separate loads or spills. */
#define SETTLE(sum) __asm__("" : "+x"(sum))
/* Where the factors outnumber the registers, loading them afresh beats gcc's spilled copies. */
#define RELOAD(factors) __asm__("" : : "r"(factors) : "memory")
#define UNLESS_TOP_BIT(x, byte) _mm256_shuffle_epi8(_mm256_set1_epi8(byte), x)

typedef __m256i vec;
typedef struct {
    vec low, high;
} operand;

static bool supported(void) { return __builtin_cpu_supports("avx2"); }

TARGET INLINE operand prepare(vec x) {
    vec nibble = _mm256_set1_epi8(0x0F);
    return (operand){x & nibble, _mm256_srli_epi16(x, 4) & nibble};
}

TARGET INLINE vec look_up(const uint8_t *table, vec nibbles) {
    __m128i entries = _mm_load_si128((const __m128i *)table);
    return _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(entries), nibbles);
}

TARGET INLINE vec add_product(vec sum, operand x, const factor *by) {
    return sum ^ look_up(by->low, x.low) ^ look_up(by->high, x.high);
}

#include "define_isa.h"
DEFINE_ISA(avx2);
#endif
