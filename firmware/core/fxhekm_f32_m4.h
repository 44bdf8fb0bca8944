/* The float32 kernels for a Cortex-M with an FPU. They add in the portable order, so they give the same results.
 *
 * A multiple load costs a cycle a word, where a single one costs two. A multiply and an add cost a cycle each, where
 * a fused one costs three, as long as no result is used by the very next instruction.
 */
#define SCRATCH "s0", "s1", "s2", "s3", "s4", "s5", "s6", "s7", "s8", "s9", "s10", "s11", "s12", "s13", "s14", "s15", "memory"

/* Lane n pairs the register s(n) with s(m), where m is n + 8. `FIRST` of each lane comes two places before its `THEN`. */
#define FOUR_LANES(FIRST, THEN) FIRST(0, 8) FIRST(1, 9) THEN(0, 8) FIRST(2, 10) THEN(1, 9) FIRST(3, 11) THEN(2, 10)
#define LANES_4(FIRST, THEN, BETWEEN) FOUR_LANES(FIRST, THEN) BETWEEN THEN(3, 11)
#define LANES_8(FIRST, THEN, BETWEEN)                                                                         \
    FOUR_LANES(FIRST, THEN) FIRST(4, 12) THEN(3, 11) FIRST(5, 13) THEN(4, 12) FIRST(6, 14) THEN(5, 13)        \
    FIRST(7, 15) THEN(6, 14) BETWEEN THEN(7, 15)
#define LOW_4 "{s0-s3}\n"
#define LOW_8 "{s0-s7}\n"
#define HIGH_4 "{s8-s11}\n"
#define HIGH_8 "{s8-s15}\n"

#define PRODUCT(n, m) "vmul.f32 s" #m ", s" #m ", s" #n "\n"
#define ACCUMULATE(n, m) "vadd.f32 %[sum], %[sum], s" #m "\n"
#define SCALE(n, m) "vmul.f32 s" #m ", s" #m ", %[gain]\n"
#define MOVE(n, m) "vadd.f32 s" #n ", s" #n ", s" #m "\n"

#define DOT(lanes) "vldmia %[w]!, " LOW_##lanes "vldmia %[x]!, " HIGH_##lanes LANES_##lanes(PRODUCT, ACCUMULATE, "")
#define UPDATE(lanes)                                                                                         \
    "vldmia %[w], " LOW_##lanes "vldmia %[u]!, " HIGH_##lanes LANES_##lanes(SCALE, MOVE, "")                  \
    "vldmia %[x]!, " HIGH_##lanes LANES_##lanes(PRODUCT, ACCUMULATE, "vstmia %[w]!, " LOW_##lanes)

/* Leaves fewer than four taps, in `count`. */
#define IN_BLOCKS(RUN, BLOCK)                                                                                 \
    RUN("subs %[count], #16\n bmi 2f\n 1:" BLOCK(8) BLOCK(8) "subs %[count], #16\n bpl 1b\n 2: and %[count], #15"); \
    if (FXHEKM_USUALLY(!count)) {                                                                             \
        return sum;                                                                                           \
    }                                                                                                         \
    if (count & 8) RUN(BLOCK(8));                                                                             \
    if (count & 4) RUN(BLOCK(4));                                                                             \
    count &= 3

#define DOT_OPERANDS [sum] "+t"(sum), [w] "+r"(filter), [x] "+r"(samples)
#define RUN_DOT(code) __asm__ volatile(code : DOT_OPERANDS, [count] "+r"(count) : : "cc", SCRATCH)

/* The sum and the gain are given a pair of registers, so that a caller saves as few as can be. */
FXHEKM_INLINE float dot(const float *filter, const float *samples, int32_t count)
{
    register float sum __asm__("s17") = 0;
    IN_BLOCKS(RUN_DOT, DOT);
    while (count--) {
        sum += *filter++ * *samples++;
    }
    return sum;
}

#define FXHEKM_FOUR_SUMS

FXHEKM_INLINE float dot_four_taps(float sum, const float *filter, const float *samples)
{
    __asm__ volatile(DOT(4) : DOT_OPERANDS : : SCRATCH);
    return sum;
}

/* The sums are in s12 to s15, the taps in s8 to s11, and the samples pass through s0 to s7 in a ring. */
#define TWO_SUMS(tap, first, second, first_sum, second_sum)                                                   \
    "vmul.f32 s16, s" #tap ", s" #first "\n vmul.f32 s17, s" #tap ", s" #second "\n"                          \
    "vadd.f32 s" #first_sum ", s" #first_sum ", s16\n vadd.f32 s" #second_sum ", s" #second_sum ", s17\n"
#define FOUR_SUMS(tap, a, b, c, d) TWO_SUMS(tap, a, b, 12, 13) TWO_SUMS(tap, c, d, 14, 15)
#define SIXTEEN_PRODUCTS(a, b, c, d, e, f, g)                                                                 \
    "vldmia %[x]!, {s" #d "-s" #g "}\n" FOUR_SUMS(8, a, b, c, d) FOUR_SUMS(9, b, c, d, e) FOUR_SUMS(10, c, d, e, f) FOUR_SUMS(11, d, e, f, g)
#define FOUR_TAPS(...) "vldmia %[k]!, {s8-s11}\n" SIXTEEN_PRODUCTS(__VA_ARGS__)
#define RING_PASS(FOUR)                                                                                       \
    "vldmia %[x]!, {s1-s3}\n 1:" FOUR(1, 2, 3, 4, 5, 6, 7) FOUR(5, 6, 7, 0, 1, 2, 3) "subs %[count], #8\n bne 1b\n"
#define RING_OPERANDS(lanes, filter, samples, count)                                                          \
    : [row] "+r"(lanes), [k] "+r"(filter), [x] "+r"(samples), [count] "+r"(count) : : "s16", "s17", "cc", SCRATCH

/* sums[i - 4] = sums[i] + filter . (samples + i), for i from 0 to 3. `count` is a multiple of 8, and not 0. */
FXHEKM_INLINE void four_sums(float *sums, const float *filter, const float *samples, int32_t count)
{
    __asm__ volatile("vldmia %[row], {s12-s15}\n" RING_PASS(FOUR_TAPS) "vstmdb %[row]!, {s12-s15}" RING_OPERANDS(sums, filter, samples, count));
}

FXHEKM_INLINE void four_weighs(float *sums, const float *weights, const float *samples, int32_t taps)
{
    int32_t count = taps & ~7;
    if (count) {
        __asm__ volatile("vldmia %[row], {s12-s15}\n" RING_PASS(FOUR_TAPS) "vstmia %[row], {s12-s15}" RING_OPERANDS(sums, weights, samples, count));
        samples -= 3;
    }
    if (taps & 7) {
        portable_four_weighs(sums, weights, samples, taps & 7);
    }
}

/* The same products, with the gains as the taps and four weights as the sums. */
#define FOUR_WEIGHTS(...) "vldmia %[k], {s12-s15}\n" SIXTEEN_PRODUCTS(__VA_ARGS__) "vstmia %[k]!, {s12-s15}\n"

FXHEKM_INLINE void four_updates(float *weights, const float *direction, const float *gains, int32_t taps, uint32_t *saturations)
{
    int32_t count = taps & ~7;
    if (count) {
        __asm__ volatile("vldmia %[row], {s8-s11}\n" RING_PASS(FOUR_WEIGHTS) RING_OPERANDS(gains, weights, direction, count));
        direction -= 3;
    }
    if (taps & 7) {
        portable_four_updates(weights, direction, gains, taps & 7, saturations);
    }
}

FXHEKM_INLINE void move(float *weights, const float *direction, float gain, int32_t count, uint32_t *saturations)
{
    for (; count >= 8; count -= 8) {
        __asm__ volatile("vldmia %[w], " LOW_8 "vldmia %[u]!, " HIGH_8 LANES_8(SCALE, MOVE, "") "vstmia %[w]!, " LOW_8
                         : [w] "+r"(weights), [u] "+r"(direction)
                         : [gain] "t"(gain)
                         : SCRATCH);
    }
    portable_move(weights, direction, gain, count, saturations);
}

#define RUN_UPDATE(code)                                                                                      \
    __asm__ volatile(code : [sum] "+&t"(sum), [w] "+r"(weights), [u] "+r"(direction), [x] "+r"(samples), [count] "+r"(count) \
                     : [gain] "t"(step) : "cc", SCRATCH)

FXHEKM_INLINE float update(float *weights, const float *direction, const float *samples, float gain, int32_t count,
                           uint32_t *saturations)
{
    (void)saturations;
    register float sum __asm__("s17") = 0, step __asm__("s16") = gain;
    IN_BLOCKS(RUN_UPDATE, UPDATE);
    while (count--) {
        *weights += step * *direction++;
        sum += *weights++ * *samples++;
    }
    return sum;
}

FXHEKM_INLINE void spread(float *sums, float *head, const float *filter, float sample, int32_t shift, int32_t count,
                          uint32_t *saturations)
{
    while (count > 8) { /* downwards, so that each sum is read before it is replaced */
        count -= 8;
        __asm__ volatile("vldmia %[from], " LOW_8 "vldmia %[k], " HIGH_8 LANES_8(SCALE, MOVE, "") "vstmia %[to], " LOW_8
                         :
                         : [from] "r"(head + count - 1), [to] "r"(head + count), [k] "r"(filter + count), [gain] "t"(sample)
                         : SCRATCH);
    }
    portable_spread(sums, head, filter, sample, shift, count, saturations);
}
