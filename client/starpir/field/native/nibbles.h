/* c*x is c*(low nibble of x) + c*(high nibble of x): two look-ups by byte shuffle. */
#include "kernel.h"

typedef struct {
    _Alignas(32) uint8_t low[16];
    uint8_t high[16];
} factor;

static void make_factor(uint8_t c, factor *made) {
    for (uint8_t nibble = 0; nibble < 16; nibble++) {
        made->low[nibble] = field_multiply(c, nibble);
        made->high[nibble] = field_multiply(c, (uint8_t)(nibble << 4));
    }
}
