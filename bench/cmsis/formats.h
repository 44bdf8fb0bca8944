/* CMSIS-DSP in the number format that FORMAT names. `s` is the including file's state. */
#include <stdbool.h>

#include "dsp/basic_math_functions.h"
#include "dsp/filtering_functions.h"
#include "dsp/matrix_functions.h"

#define MAX_TAPS 256
#define JOIN_(a, b) a##b
#define JOIN(a, b) JOIN_(a, b)
#define TYPED(name) JOIN(name##_, FORMAT)

#define IS_f32 1
#define IS_q31 2
#define IS_q15 3

#if JOIN(IS_, FORMAT) == IS_f32
typedef float32_t sample, dot_sum, level;
#define FROM_DOT(sum) (sum)
#define SQUARE(x) ((x) * (x))
#define SCALE_GAIN(e) (s.step * (e) / (s.energy + 1e-3f))
#define WHOLE_GAIN SCALE_GAIN
#define SCALE arm_scale_f32
#define arm_fir_fast_f32 arm_fir_f32
#else
/* The step is Q32 and the energy Q22, so their quotient is Q20. A shift of -2 takes arm_scale_q31's quicker branch. */
typedef q63_t dot_sum;
typedef int32_t level;
#define GAIN(e) (((q63_t)(e) * (s.step / ((s.energy >> 10) + 4))) >> 18)
#define WHOLE_GAIN(e) (SCALE_GAIN(e) >> 2)
#if JOIN(IS_, FORMAT) == IS_q31
typedef q31_t sample;
#define FROM_DOT(sum) (q31_t)((sum) >> 17)
#define SQUARE(x) (int32_t)(((q63_t)(x) * (x)) >> 40)
#define SCALE_GAIN(e) clip_q63_to_q31(GAIN(e))
#define SCALE(from, gain, to, n) arm_scale_q31(from, gain, -2, to, n)
#else
typedef q15_t sample;
#define FROM_DOT(sum) (q15_t)((sum) >> 15)
#define SQUARE(x) (((x) * (x)) >> 8)
#define SCALE_GAIN(e) (q15_t)__SSAT((q31_t)GAIN(e), 16)
#define SCALE(from, gain, to, n) arm_scale_q15(from, gain, -2, to, n)
#endif
#endif
