#include "kernel.h"

const struct isa *const starpir_isas[] = {
#if defined(__x86_64__)
    &starpir_gfni,
    &starpir_avx2,
#elif defined(__aarch64__)
    &starpir_neon,
#endif
    &starpir_portable,
    NULL,
};
