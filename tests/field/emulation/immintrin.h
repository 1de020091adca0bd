/* Stands in for the compiler's header, so that gfni.c runs on any processor. SIMDe supplies the
 * meaning of the affine instruction. */
#define SIMDE_NO_NATIVE
#include <simde/x86/avx512/loadu.h>
#include <simde/x86/avx512/storeu.h>
#include <simde/x86/gfni.h>
#include <string.h>

/* Or the compiler would still emit AVX-512 for the functions that ask for it. */
#define target(features) unused
/* Without AVX-512 no register holds a vector. These statements only steer the compiler. */
#define __asm__(...)

typedef long long __m512i __attribute__((vector_size(64)));

static __m512i _mm512_set1_epi64(long long value) { return (__m512i){0} + value; }

__attribute__((noinline)) static __m512i _mm512_maskz_loadu_epi8(uint64_t mask, const void *from) {
    __m512i result = {0};
    for (int i = 0; i < 64; i++)
        if (mask >> i & 1) ((uint8_t *)&result)[i] = ((const uint8_t *)from)[i];
    return result;
}

__attribute__((noinline)) static __m512i _mm512_gf2p8affine_epi64_epi8(__m512i x, __m512i matrix,
                                                                       int constant) {
    __m512i result;
    simde_mm512_storeu_si512(
        &result, simde_mm512_gf2p8affine_epi64_epi8(simde_mm512_loadu_si512(&x),
                                                    simde_mm512_loadu_si512(&matrix), constant));
    return result;
}
