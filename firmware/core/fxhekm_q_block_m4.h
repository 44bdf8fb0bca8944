/* The fixed-point kernels of fxhekm_block.h for a Cortex-M with the DSP instructions. fxhekm_q_m4.h includes this.
 *
 * r8 to r11 hold the four gains or sums, and r6 and r12 two weights. Pairs of samples pass through r3 to r5 in a ring.
 * Both pointers rest on the last word that was read, so that the last access of a run can move them for free. */
#define MOVE_BY(half, lane, weight, pair) "smlaw" #half " " #weight "," #lane "," #pair "," #weight "\n"
#define SUM_INTO(half, lane, weight, pair) "smlaw" #half " " #lane "," #weight "," #pair "," #lane "\n"
#define EVEN_TAP(OP, near, far) OP(b, r8, r6, near) OP(t, r9, r6, near) OP(b, r10, r6, far) OP(t, r11, r6, far)
#define ODD_TAP(OP, near, far, next) OP(t, r8, r12, near) OP(b, r9, r12, far) OP(t, r10, r12, far) OP(b, r11, r12, next)
#define AFTER(pointer, words, moved) "[%[" #pointer "], #4 * (" #words ")]" moved "\n"
#define TWO_WEIGHTS(n, pair, weights_moved, moved)                                                            \
    "ldr r6," AFTER(w, 2 * n + 1, "") "ldr r12," AFTER(w, 2 * n + 2, weights_moved) "ldr " #pair "," AFTER(x, n + 1, moved)

#define UPDATE_TWO(n, near, far, next, moved)                                                                 \
    TWO_WEIGHTS(n, next, "", moved) EVEN_TAP(MOVE_BY, near, far) "str r6," AFTER(w, 2 * n + 1, "")            \
    ODD_TAP(MOVE_BY, near, far, next) "str r12," AFTER(w, 2 * n + 2, moved)
#define WEIGH_TWO(n, near, far, next, moved)                                                                  \
    TWO_WEIGHTS(n, next, moved, moved) EVEN_TAP(SUM_INTO, near, far) ODD_TAP(SUM_INTO, near, far, next)

#define SIX(TWO, n, moved) TWO(n, r3, r4, r5, "") TWO((n + 1), r4, r5, r3, "") TWO((n + 2), r5, r3, r4, moved)
#define RING_PASS(TWO)                                                                                        \
    "movs r3, #0\n msr APSR_nzcvq, r3\n ldm %[lanes], {r8-r11}\n ldr r3, [%[x]]\n ldr r4," AFTER(x, 1, "!")   \
    "subs %[count], #30\n bmi 2f\n 1:" SIX(TWO, 0, "") SIX(TWO, 3, "") SIX(TWO, 6, "") SIX(TWO, 9, "")         \
    SIX(TWO, 12, "!") "subs %[count], #30\n bpl 1b\n"                                                         \
    "2: adds %[count], #24\n bmi 3f\n 5:" SIX(TWO, 0, "!") "subs %[count], #6\n bpl 5b\n"                     \
    "3: adds %[count], #4\n bmi 4f\n" TWO(0, r3, r4, r5, "") "beq 4f\n" TWO(1, r4, r5, r3, "")                \
    "4: mrs %[count], APSR\n"
#define RING_OPERANDS                                                                                         \
    : [w] "+r"(w), [x] "+r"(x), [count] "+r"(left), [lanes] "+r"(lanes) : : "r3", "r4", "r5", "r6", "r8", "r9", "r10", "r11", "r12", "cc", "memory"

FXHEKM_INLINE bool try_four_updates(int32_t *weights, const int16_t *direction, const int32_t *gains, int32_t count)
{
    register const int32_t *w __asm__("r0") = weights - 1, *lanes __asm__("lr") = gains;
    register const int16_t *x __asm__("r1") = direction;
    register int32_t left __asm__("r2") = count;
    __asm__ volatile(RING_PASS(UPDATE_TWO) RING_OPERANDS);
    return !((uint32_t)left & Q_FLAG);
}

FXHEKM_INLINE bool try_four_weighs(int32_t *sums, const int32_t *weights, const int16_t *samples, int32_t count)
{
    register const int32_t *w __asm__("r0") = weights - 1, *lanes __asm__("lr") = sums;
    register const int16_t *x __asm__("r1") = samples;
    register int32_t left __asm__("r2") = count;
    __asm__ volatile(RING_PASS(WEIGH_TWO) "ands %[count], #1 << 27\n it eq\n stmeq %[lanes], {r8-r11}" RING_OPERANDS);
    return !left;
}

/* Macros, so that the rare way finds its arguments afresh, and the usual one need not keep them. */
#define four_updates(weights, direction, gains, count, saturations)                                           \
    (FXHEKM_USUALLY(try_four_updates(weights, direction, gains, count)) ? (void)0 : repair_four(weights, direction, gains, count, saturations))
#define four_weighs(...) (FXHEKM_USUALLY(try_four_weighs(__VA_ARGS__)) ? (void)0 : portable_four_weighs(__VA_ARGS__))
