/* Included last by each instruction set's file, after what combine.h asks of it. */
#include "combine.h"
#include "layout.h"
#include "read.h"

#define DEFINE_ISA(NAME) \
    const struct isa starpir_##NAME = { \
        #NAME, supported, build_tables, combine, split, interleave, plain_read}
