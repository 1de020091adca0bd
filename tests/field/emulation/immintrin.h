/* Stands in for the compiler's header, so that gfni.c runs on any processor. SIMDe supplies the
 * meaning of the affine instruction. */
#define SIMDE_NO_NATIVE
#include <simde/x86/avx512/loadu.h>
#include <simde/x86/avx512/storeu.h>
#include <simde/x86/gfni.h>

/* Or the compiler would still emit AVX-512 for the functions that ask for it. */
#define target(features) unused

typedef long long __m512i __attribute__((vector_size(64)));

#define _mm512_load_si512(from) (*(const __m512i *)(from))

__attribute__((noinline)) static __m512i _mm512_gf2p8affine_epi64_epi8(__m512i x, __m512i matrix,
                                                                       int constant) {
    __m512i result;
    simde_mm512_storeu_si512(
        &result, simde_mm512_gf2p8affine_epi64_epi8(simde_mm512_loadu_si512(&x),
                                                    simde_mm512_loadu_si512(&matrix), constant));
    return result;
}
