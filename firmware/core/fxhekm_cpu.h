/* Which tuned kernels this compiler and processor can have. -DFXHEKM_PORTABLE selects the reference C everywhere. */
#ifndef FXHEKM_CPU_H
#define FXHEKM_CPU_H

#if defined(FXHEKM_PORTABLE) || !defined(__GNUC__) || __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
/* the reference C */
#elif (defined(__x86_64__) || defined(__aarch64__)) && (defined(__clang__) || __GNUC__ >= 9)
#define FXHEKM_SIMD
#elif defined(__ARM_ARCH_PROFILE) && __ARM_ARCH_PROFILE == 'M' && defined(__OPTIMIZE__) /* -O0 leaves too few registers */
#if defined(__ARM_FEATURE_DSP)
#define FXHEKM_DSP
#elif __ARM_ARCH_ISA_THUMB == 1
#define FXHEKM_THUMB1
#endif
#if defined(__ARM_FP)
#define FXHEKM_FPU
#endif
#endif

#if defined(__GNUC__)
#if defined(FXHEKM_FEW_COPIES) /* for a build that is checked rather than timed: it compiles in half the time */
#define FXHEKM_INLINE static inline __attribute__((unused))
#else
#define FXHEKM_INLINE static inline __attribute__((always_inline, unused))
#endif
#define FXHEKM_COLD __attribute__((cold)) /* runs at the start, so it should be small rather than quick */
#define FXHEKM_OUTLINE static __attribute__((noinline, unused))
#define FXHEKM_ROLLED _Pragma("GCC unroll 1") /* before a loop that seldom runs more than twice */
#define FXHEKM_ASSUME(condition) ((condition) ? (void)0 : __builtin_unreachable())
#define FXHEKM_RARELY(condition) __builtin_expect(!!(condition), 0)
#define FXHEKM_USUALLY(condition) __builtin_expect(!!(condition), 1)
#else
#define FXHEKM_INLINE static inline
#define FXHEKM_COLD
#define FXHEKM_OUTLINE static
#define FXHEKM_ROLLED
#define FXHEKM_ASSUME(condition) ((void)0)
#define FXHEKM_RARELY(condition) (condition)
#define FXHEKM_USUALLY(condition) (condition)
#endif

#endif
