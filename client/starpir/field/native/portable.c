/* For any processor that gcc or clang knows: c*x is the sum of c*2^i over the set bits i of x.
 * The compiler maps the generic vectors to whatever registers there are. */
#include "kernel.h"

#define TARGET
#define MANY_OUTPUTS 3

typedef uint8_t vec __attribute__((vector_size(16)));
typedef int8_t signed_vec __attribute__((vector_size(16)));
typedef vec operand;
typedef struct {
    vec by_bit[8]; /* highest bit first */
} factor;

static bool supported(void) { return true; }

static void make_factor(uint8_t c, factor *made) {
    for (int i = 0; i < 8; i++) made->by_bit[i] = (vec){0} + field_multiply(c, 0x80 >> i);
}

INLINE operand prepare(vec x) { return x; }

INLINE vec add_product(vec sum, operand x, const factor *by) {
    for (int i = 0; i < 8; i++, x += x) sum ^= (vec)((signed_vec)x < 0) & by->by_bit[i];
    return sum;
}

#include "define_isa.h"
DEFINE_ISA(portable);
