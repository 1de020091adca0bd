/* The loops, compiled once per instruction set. The including file first defines:
 *
 *   TARGET          the attribute that enables the instruction set
 *   MANY_OUTPUTS    how many outputs it takes for subsets.h to beat products.h
 *   supported()     whether this processor runs it
 *   vec             a vector of at most LINE bytes, on which ^ and & work
 *   operand         a vector made ready for multiplying, by prepare(vec), once for all outputs
 *   factor          a coefficient made ready for multiplying, by make_factor(uint8_t, factor *)
 *   add_product(vec sum, operand, const factor *)
 *
 * It may also define TUNING, SETTLE, RELOAD and UNLESS_TOP_BIT, which have defaults, and
 * MASKED_LOADS, which masks.h describes.
 */
#include "vector.h"

#include "masks.h"
#include "products.h"
#include "slots.h"
#include "subsets.h"

#include "narrow.h"

#include "lanes.h"
#include "layout.h"
#include "members.h"
#include "read.h"

static void build_tables(void) {
    build_masks();
    for (int c = 0; c < 256; c++) {
        make_factor((uint8_t)c, &factors[c]);
        spread_bits[c] = spread((uint8_t)c);
    }
}

#define DEFINE_ISA(NAME) \
    const struct isa starpir_##NAME = { \
        #NAME, supported, build_tables, combine, scan_block, add_members, split, interleave, \
        plain_read}
