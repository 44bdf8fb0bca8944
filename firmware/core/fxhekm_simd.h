/* Vectors for a desktop processor. Without AVX2 they have four lanes, which the compiler maps to SSE2 or NEON. */
#ifndef FXHEKM_SIMD_H
#define FXHEKM_SIMD_H

#include <stdint.h>

/* Before <immintrin.h>, which with gcc undoes a -U of these. */
#if defined(__AVX512BW__) && defined(__AVX512DQ__) && defined(__AVX512VNNI__)
#define FXHEKM_AVX512
#endif

#if defined(__AVX2__) && defined(__FMA__)
#include <immintrin.h>
#define FXHEKM_AVX2 1
#else
#define FXHEKM_AVX2 0
#endif

/* It may lie wherever its elements may. */
#define VECTOR(type, lanes) type __attribute__((vector_size(lanes * sizeof(type)), aligned(sizeof(type)), may_alias))
#define AT(type, pointer) (*(type *)(pointer))

#endif
