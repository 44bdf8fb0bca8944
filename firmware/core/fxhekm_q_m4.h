/* The fixed-point kernels for a Cortex-M with the DSP instructions.
 *
 * Single loads in a row cost one cycle each and one for the row, and a store at a constant offset costs one. That
 * beats LDM and STM, and allows a pair of samples at any address. Nothing here saturates: an overflow only sets the
 * sticky Q flag, and plain C then puts things right.
 */
#define Q_FLAG (1u << 27)
#define CLEAR_SUM_AND_Q "mov %[sum], #0\n msr APSR_nzcvq, %[sum]\n"

/* A block takes its taps in falling order, so that its last access, at offset 0, can move the pointer on for free. */
#define WORD(pointer, index) "[%[" #pointer "], #4 * (" #index ")]\n"
#define ONWARD(pointer, bytes) "[%[" #pointer "]], #" #bytes "\n"

/* Runs `count` taps: blocks of 32, then a block for each bit that is left. The blocks leave the flags alone. */
#define IN_BLOCKS(THIRTY_TWO, SIXTEEN, EIGHT, FOUR, TWO, ONE)                                                 \
    "subs %[count], #32\n bmi 2f\n"                                                                           \
    "1:" THIRTY_TWO "subs %[count], #32\n bpl 1b\n"                                                           \
    "2: lsls %[count], #27\n beq 7f\n bpl 3f\n" SIXTEEN                                                       \
    "3: lsls %[count], #1\n beq 7f\n bpl 4f\n" EIGHT "4: lsls %[count], #1\n beq 7f\n bpl 5f\n" FOUR         \
    "5: lsls %[count], #2\n bcc 6f\n" TWO "6: bpl 7f\n" ONE "7:"

#define PAIR(taps, samples) "smlad %[sum], %[" #taps "], %[" #samples "], %[sum]\n"
#define DOT_1 "ldrh %[a], [%[k]]\n ldrh %[b], [%[x]]\n" PAIR(a, b)
#define DOT_2 "ldr %[a]," ONWARD(k, 4) "ldr %[b]," ONWARD(x, 4) PAIR(a, b)
#define DOT_4 "ldr %[a]," WORD(k, 1) "ldr %[b]," WORD(x, 1) "ldr %[c]," ONWARD(k, 8) "ldr %[d]," ONWARD(x, 8) PAIR(a, b) PAIR(c, d)
#define DOT_8(n, first_taps, first_samples)                                                                   \
    "ldr %[a]," WORD(k, n + 3) "ldr %[b]," WORD(x, n + 3) "ldr %[c]," WORD(k, n + 2) "ldr %[d]," WORD(x, n + 2) \
    "ldr %[e]," WORD(k, n + 1) "ldr %[f]," WORD(x, n + 1) "ldr %[g]," first_taps "ldr %[h]," first_samples    \
    PAIR(a, b) PAIR(c, d) PAIR(e, f) PAIR(g, h)
#define DOT_INNER(n) DOT_8(n, WORD(k, n), WORD(x, n))
#define DOT_FIRST(taps) DOT_8(0, ONWARD(k, 2 * taps), ONWARD(x, 2 * taps))

FXHEKM_INLINE int32_t dot(const int16_t *filter, const int16_t *samples, int32_t count)
{
    int32_t sum = 0, a, b, c, d, e, f, g, h;
    __asm__(IN_BLOCKS(DOT_INNER(12) DOT_INNER(8) DOT_INNER(4) DOT_FIRST(32), DOT_INNER(4) DOT_FIRST(16), DOT_FIRST(8),
                      DOT_4, DOT_2, DOT_1)
            : [k] "+r"(filter), [x] "+r"(samples), [count] "+r"(count), [sum] "+r"(sum), [a] "=&r"(a), [b] "=&r"(b),
              [c] "=&r"(c), [d] "=&r"(d), [e] "=&r"(e), [f] "=&r"(f), [g] "=&r"(g), [h] "=&r"(h)
            :
            : "cc", "memory");
    return sum;
}

#define FXHEKM_FOUR_SUMS

FXHEKM_INLINE int32_t dot_four_taps(int32_t sum, const int16_t *filter, const int16_t *samples)
{
    int32_t a, b, c, d;
    __asm__("ldr %[a]," WORD(k, 0) "ldr %[b]," WORD(k, 1) "ldr %[c]," WORD(x, 1) "ldr %[d]," WORD(x, 0)
            PAIR(a, d) PAIR(b, c)
            : [sum] "+r"(sum), [a] "=&r"(a), [b] "=&r"(b), [c] "=&r"(c), [d] "=r"(d)
            : [k] "r"(filter), [x] "r"(samples)
            : "memory");
    return sum;
}

/* `near`, `far` and `next` are pairs of samples in a row. r5 is the pair astride the first two, with its halves
 * swapped, and moves on to lie astride the last two. */
#define FOUR_PAIRS(taps, near, far, next)                                                                     \
    "smlad r8," #taps "," #near ", r8\n smladx r9," #taps ", r5, r9\n smlad r10," #taps "," #far ", r10\n" \
    "pkhbt r5," #next "," #far "\n smladx r11," #taps ", r5, r11\n"
#define FOUR_LOADS(first, second) "ldr lr," WORD(k, 1) "ldr r3," ONWARD(k, 8) "ldr " #second "," WORD(x, 1) "ldr " #first "," ONWARD(x, 8)
#define EIGHT_TAPS                                                                                            \
    FOUR_LOADS(r7, r12) FOUR_PAIRS(r3, r4, r6, r7) FOUR_PAIRS(lr, r6, r7, r12)                                \
    FOUR_LOADS(r4, r6) FOUR_PAIRS(r3, r7, r12, r4) FOUR_PAIRS(lr, r12, r4, r6)

/* sums[i - 4] = sums[i] + filter . (samples + i), for i from 0 to 3. `count` is a multiple of 8, and not 0. */
FXHEKM_INLINE void four_sums(int32_t *sums, const int16_t *filter, const int16_t *samples, int32_t count)
{
    register const int16_t *k __asm__("r0") = filter, *x __asm__("r1") = samples;
    register int32_t left __asm__("r2") = count, *row __asm__("r3") = sums;
    __asm__ volatile("str r3, [sp, #-8]!\n str r7, [sp, #4]\n ldm r3, {r8-r11}\n"
                     "ldr r6," WORD(x, 1) "ldr r4," ONWARD(x, 8) "pkhbt r5, r6, r4\n"
                     "tst %[count], #8\n bne 2f\n 1:" EIGHT_TAPS "2:" EIGHT_TAPS
                     "subs %[count], #16\n bgt 1b\n ldr r7, [sp, #4]\n ldr r3, [sp], #8\n stmdb r3, {r8-r11}"
                     : [k] "+r"(k), [x] "+r"(x), [count] "+r"(left), "+r"(row)
                     :
                     : "r4", "r5", "r6", "r8", "r9", "r10", "r11", "r12", "lr", "cc", "memory");
}

/* The passes over the weights keep four of them in r4 to r7, samples in r8 and r9, and the direction in r10 and r11.
 * They save r7 themselves, because a compiler that uses it as its frame pointer will not give it up. */
#define PASS(aligned, GROUP, TWO, ONE)                                                                        \
    "str r7, [sp, #-8]!\n" CLEAR_SUM_AND_Q "lsls r4, %[" #aligned "], #31\n bcc 8f\n"                         \
    "subs %[count], #1\n bmi 7f\n" ONE "8:"                                                                   \
    IN_BLOCKS(INNER(GROUP, 7) THREE_GROUPS(GROUP, 4) THREE_GROUPS(GROUP, 1) FIRST(GROUP, 32),                 \
              THREE_GROUPS(GROUP, 1) FIRST(GROUP, 16), INNER(GROUP, 1) FIRST(GROUP, 8), FIRST(GROUP, 4), TWO, ONE) \
    "mrs %[count], APSR\n ldr r7, [sp], #8\n"
#define THREE_GROUPS(GROUP, n) INNER(GROUP, (n + 2)) INNER(GROUP, (n + 1)) INNER(GROUP, n)
#define INNER(GROUP, n) GROUP(n, WORD(w, 4 * n), WORD(u, 2 * n), WORD(x, 2 * n))
#define FIRST(GROUP, taps) GROUP(0, ONWARD(w, 4 * taps), ONWARD(u, 2 * taps), ONWARD(x, 2 * taps))
#define THREE_WEIGHTS(n) "ldr r7," WORD(w, 4 * n + 3) "ldr r6," WORD(w, 4 * n + 2) "ldr r5," WORD(w, 4 * n + 1)

#define ADD(half, weight, samples) "smlaw" #half " %[sum]," #weight "," #samples ", %[sum]\n"
#define WEIGH_1 "ldr r4," ONWARD(w, 4) "ldrh r8," ONWARD(x, 2) ADD(b, r4, r8)
#define WEIGH_2 "ldr r5," WORD(w, 1) "ldr r4," ONWARD(w, 8) "ldr r8," ONWARD(x, 4) ADD(t, r5, r8) ADD(b, r4, r8)
#define WEIGH_4(n, first_weight, first_direction, first_samples)                                              \
    THREE_WEIGHTS(n) "ldr r4," first_weight "ldr r9," WORD(x, 2 * n + 1) "ldr r8," first_samples              \
    ADD(t, r7, r9) ADD(b, r6, r9) ADD(t, r5, r8) ADD(b, r4, r8)

FXHEKM_INLINE int64_t weigh(const int32_t *weights, const int16_t *samples, int32_t count)
{
    register const int32_t *w __asm__("r0") = weights;
    register const int16_t *x __asm__("r1") = samples;
    register int32_t left __asm__("r2") = count, sum __asm__("r3");
    __asm__(PASS(x, WEIGH_4, WEIGH_2, WEIGH_1)
            : [w] "+r"(w), [x] "+r"(x), [count] "+r"(left), [sum] "=&r"(sum)
            :
            : "r4", "r5", "r6", "r8", "r9", "cc", "memory");
    return FXHEKM_RARELY((uint32_t)left & Q_FLAG) ? portable_weigh(w - count, x - count, count) : sum;
}

#define STEP(half, weight, direction, place) "smlaw" #half " " #weight ", %[gain]," #direction "," #weight "\n str " #weight "," place
#define TAP(half, weight, direction, samples, place) STEP(half, weight, direction, place) ADD(half, weight, samples)
#define UPDATE_1 "ldr r4," WORD(w, 0) "ldrh r10," ONWARD(u, 2) "ldrh r8," ONWARD(x, 2) TAP(b, r4, r10, r8, ONWARD(w, 4))
#define UPDATE_2                                                                                              \
    "ldr r5," WORD(w, 1) "ldr r4," WORD(w, 0) "ldr r10," ONWARD(u, 4) "ldr r8," ONWARD(x, 4)                  \
    TAP(t, r5, r10, r8, WORD(w, 1)) TAP(b, r4, r10, r8, ONWARD(w, 8))
#define UPDATE_4(n, first_weight, first_direction, first_samples)                                             \
    THREE_WEIGHTS(n) "ldr r4," WORD(w, 4 * n) "ldr r11," WORD(u, 2 * n + 1) "ldr r10," first_direction        \
    "ldr r9," WORD(x, 2 * n + 1) "ldr r8," first_samples                                                      \
    TAP(t, r7, r11, r9, WORD(w, 4 * n + 3)) TAP(b, r6, r11, r9, WORD(w, 4 * n + 2))                           \
    TAP(t, r5, r10, r8, WORD(w, 4 * n + 1)) TAP(b, r4, r10, r8, first_weight)

FXHEKM_INLINE int64_t update(int32_t *weights, const int16_t *direction, const int16_t *samples, int32_t gain,
                             int32_t count, uint32_t *saturations)
{
    register int32_t *w __asm__("r0") = weights;
    register const int16_t *u __asm__("r1") = direction, *x __asm__("r2") = samples;
    register int32_t left __asm__("r3") = count, g __asm__("r12") = gain, sum __asm__("lr");
    __asm__ volatile(PASS(u, UPDATE_4, UPDATE_2, UPDATE_1)
                     : [w] "+r"(w), [u] "+r"(u), [x] "+r"(x), [count] "+r"(left), [sum] "=&r"(sum), [gain] "+r"(g)
                     :
                     : "r4", "r5", "r6", "r8", "r9", "r10", "r11", "cc", "memory");
    return FXHEKM_RARELY((uint32_t)left & Q_FLAG) ? repair(w - count, u - count, x - count, g, count, saturations) : sum;
}

#define MOVE_1 "ldr r4," WORD(w, 0) "ldrh r8," ONWARD(u, 2) STEP(b, r4, r8, ONWARD(w, 4))
#define MOVE_2 "ldr r5," WORD(w, 1) "ldr r4," WORD(w, 0) "ldr r8," ONWARD(u, 4) STEP(t, r5, r8, WORD(w, 1)) STEP(b, r4, r8, ONWARD(w, 8))
#define MOVE_4(n, first_weight, first_direction, first_samples)                                               \
    THREE_WEIGHTS(n) "ldr r4," WORD(w, 4 * n) "ldr r9," WORD(u, 2 * n + 1) "ldr r8," first_direction          \
    STEP(t, r7, r9, WORD(w, 4 * n + 3)) STEP(b, r6, r9, WORD(w, 4 * n + 2))                                   \
    STEP(t, r5, r8, WORD(w, 4 * n + 1)) STEP(b, r4, r8, first_weight)

FXHEKM_INLINE void move(int32_t *weights, const int16_t *direction, int32_t gain, int32_t count, uint32_t *saturations)
{
    register int32_t *w __asm__("r0") = weights;
    register const int16_t *u __asm__("r1") = direction;
    register int32_t left __asm__("r2") = count, g __asm__("r12") = gain, sum __asm__("r3");
    __asm__ volatile(PASS(u, MOVE_4, MOVE_2, MOVE_1)
                     : [w] "+r"(w), [u] "+r"(u), [count] "+r"(left), [sum] "=&r"(sum), [gain] "+r"(g)
                     :
                     : "r4", "r5", "r6", "r8", "r9", "cc", "memory");
    if (FXHEKM_RARELY((uint32_t)left & Q_FLAG)) {
        repair(w - count, u - count, u - count, g, count, saturations);
    }
}

#include "fxhekm_q_block_m4.h"

/* `sum` comes in as the old sum of the tap before. SMMULR by 2^(32 - shift) is rescale(), from a shift of 2 up. */
#define SPREAD_TAP(half, sum, taps, place, head_place)                                                        \
    "smla" #half "b %[" #sum "], %[" #taps "], %[sample], %[" #sum "]\n str %[" #sum "]," place               \
    "smmulr %[" #sum "], %[" #sum "], %[scale]\n ssat %[" #sum "], #16, %[" #sum "]\n strh %[" #sum "]," head_place
#define SPREAD_4                                                                                              \
    "ldr %[a]," WORD(w, 0) "ldr %[b]," WORD(w, 1) "ldr %[c]," WORD(w, 2) "ldr %[d]," WORD(w, 3)               \
    "ldr %[f]," WORD(k, 1) "ldr %[e]," ONWARD(k, 8)                                                           \
    SPREAD_TAP(t, c, f, WORD(w, 3), "[%[x], #6]\n") SPREAD_TAP(b, b, f, WORD(w, 2), "[%[x], #4]\n")           \
    SPREAD_TAP(t, a, e, WORD(w, 1), "[%[x], #2]\n") SPREAD_TAP(b, carried, e, ONWARD(w, 16), ONWARD(x, 8))

/* Adds to `total` the sums that rescale() takes beyond a sample. A loud passage does that, so it must meet the deadline. */
#define COUNT_BEYOND(sum) "smmlar %[" #sum "], %[" #sum "], %[scale], %[half]\n cmp %[" #sum "], #65536\n adc %[total], %[total], #0\n"

FXHEKM_INLINE uint32_t count_beyond(uint32_t total, const int32_t *sums, int32_t shift, int32_t count)
{
    int32_t a, b, c, d;
    __asm__("1: ldr %[d]," WORD(w, 3) "ldr %[c]," WORD(w, 2) "ldr %[b]," WORD(w, 1) "ldr %[a]," ONWARD(w, 16)
            COUNT_BEYOND(a) COUNT_BEYOND(b) COUNT_BEYOND(c) COUNT_BEYOND(d) "subs %[count], #4\n bne 1b"
            : [w] "+&r"(sums), [count] "+&r"(count), [total] "+&r"(total), [a] "=&r"(a), [b] "=&r"(b), [c] "=&r"(c), [d] "=&r"(d)
            : [scale] "r"(1 << (32 - shift)), [half] "r"(32768)
            : "cc", "memory");
    return total;
}

FXHEKM_INLINE void spread(int32_t *sums, int16_t *head, const int16_t *filter, int16_t sample, int32_t shift,
                          int32_t count, uint32_t *saturations)
{
    int32_t carried = 0, done = shift < 2 ? 0 : count & ~3;
    if (done) {
        int32_t *w = sums, left = done, a, b, c, d, e, f;
        int16_t *x = head;
        const int16_t *k = filter;
        __asm__ volatile("msr APSR_nzcvq, %[carried]\n"
                         "1:" SPREAD_4 "mov %[carried], %[d]\n subs %[count], #4\n bne 1b\n mrs %[count], APSR"
                         : [w] "+&r"(w), [x] "+&r"(x), [k] "+&r"(k), [count] "+&r"(left), [carried] "+&r"(carried),
                           [a] "=&r"(a), [b] "=&r"(b), [c] "=&r"(c), [d] "=&r"(d), [e] "=&r"(e), [f] "=&r"(f)
                         : [sample] "r"(sample), [scale] "r"(1 << (32 - shift))
                         : "cc", "memory");
        if (FXHEKM_RARELY((uint32_t)left & Q_FLAG)) {
            *saturations = count_beyond(*saturations, sums, shift, done);
        }
    }
    if (done < count) {
        spread_onward(sums + done, head + done, filter + done, sample, shift, count - done, saturations, carried);
    }
}
