/* Vectors for a desktop processor. Without AVX2 they have four lanes, which the compiler maps to SSE2 or NEON. */
#ifndef FXHEKM_SIMD_H
#define FXHEKM_SIMD_H

#include <stdint.h>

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
