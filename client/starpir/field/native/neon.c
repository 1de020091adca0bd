#include "kernel.h"

#if defined(__aarch64__)
#include <arm_neon.h>

#include "nibbles.h"

/* NEON is part of every 64-bit Arm processor. */
#define TARGET
#define MANY_OUTPUTS 16

typedef uint8x16_t vec;
typedef struct {
    vec low, high;
} operand;

static bool supported(void) { return true; }

INLINE operand prepare(vec x) { return (operand){x & vdupq_n_u8(0x0F), vshrq_n_u8(x, 4)}; }

INLINE vec add_product(vec sum, operand x, const factor *by) {
    return sum ^ vqtbl1q_u8(vld1q_u8(by->low), x.low) ^ vqtbl1q_u8(vld1q_u8(by->high), x.high);
}

#include "define_isa.h"
DEFINE_ISA(neon);
#endif
