/* The fixed-point kernels for a Cortex-M0 or M0+, which has eight usable registers and a 32-bit multiply.
 *
 * One index counts up to zero from the far end of the samples. Nothing here saturates: an overflow is only noted, and
 * plain C then puts things right. The loops need every low register, the frame pointer's too, so they are whole functions.
 */
#if defined(__clang__)
#define NAKED __attribute__((naked)) FXHEKM_OUTLINE
#else /* gcc would take it that a body with no C in it reads no memory */
#define NAKED __attribute__((naked, noipa)) FXHEKM_OUTLINE
#endif
#define UNUSED __attribute__((unused))

typedef struct {
    const int32_t *weights;
    const int16_t *direction_end, *samples_end;
    int32_t index; /* in bytes, and below zero */
    int32_t gain;
} pass_t;

/* r0 = weights, r1 = direction_end, r2 = samples_end, r3 = index, r4 = the sum, ip = whether anything overflowed. */
#define PASS(setup, tap, restore)                                                                             \
    __asm__(".syntax unified\n push {r4-r7, lr}\n ldm r0, {r0-r3, r5}\n movs r4, #0\n mov ip, r4\n" setup    \
            "1:" tap "ldrsh r6, [r2, r3]\n" MULTIPLY "adds r4, r5\n bvs 5f\n"                                 \
            "4: adds r3, #2\n bne 1b\n" restore "movs r0, r4\n mov r1, ip\n pop {r4-r7, pc}\n"                \
            "5: mov ip, r3\n b 4b\n")

/* r5 = multiply(r5, r6) */
#define MULTIPLY "uxth r7, r5\n muls r7, r6\n asrs r7, #16\n asrs r5, #16\n muls r5, r6\n adds r5, r7\n"

/* Both return the sum in the lower word, and an upper word that is not 0 after an overflow. */
NAKED uint64_t weigh_pass(UNUSED const pass_t *pass)
{
    PASS("", "ldm r0!, {r5}\n", "");
}

/* The halves of the gain wait in lr and r8. */
NAKED uint64_t update_pass(UNUSED const pass_t *pass)
{
    PASS("mov r6, r8\n push {r6}\n uxth r6, r5\n mov lr, r6\n asrs r5, #16\n mov r8, r5\n",
         "ldrsh r6, [r1, r3]\n mov r7, lr\n muls r7, r6\n asrs r7, #16\n mov r5, r8\n muls r6, r5\n adds r6, r7\n"
         "ldr r5, [r0]\n adds r5, r6\n bvs 3f\n"
         "2: stm r0!, {r5}\n",
         "pop {r6}\n mov r8, r6\n");
    __asm__("3: mov ip, r3\n b 2b\n");
}

FXHEKM_INLINE int64_t weigh(const int32_t *weights, const int16_t *samples, int32_t count)
{
    uint64_t sum = count ? weigh_pass(&(pass_t){weights, samples, samples + count, -2 * count, 0}) : 0;
    return FXHEKM_RARELY(sum >> 32) ? portable_weigh(weights, samples, count) : (int32_t)sum;
}

FXHEKM_INLINE int64_t update(int32_t *weights, const int16_t *direction, const int16_t *samples, int32_t gain,
                             int32_t count, uint32_t *saturations)
{
    uint64_t sum = count ? update_pass(&(pass_t){weights, direction + count, samples + count, -2 * count, gain}) : 0;
    return FXHEKM_RARELY(sum >> 32) ? repair(weights, direction, samples, gain, count, saturations) : (int32_t)sum;
}

#define DOT_TAP "ldrsh r4, [r0, r2]\n ldrsh r5, [r1, r2]\n muls r4, r5\n adds r3, r4\n adds r2, #2\n"

/* Adds a multiple of four taps to `sum`. */
NAKED int32_t dot_pass(UNUSED const int16_t *filter_end, UNUSED const int16_t *samples_end, UNUSED int32_t index, UNUSED int32_t sum)
{
    __asm__(".syntax unified\n push {r4, r5, lr}\n 1:" DOT_TAP DOT_TAP DOT_TAP DOT_TAP "bne 1b\n movs r0, r3\n pop {r4, r5, pc}");
}

FXHEKM_INLINE int32_t dot(const int16_t *filter, const int16_t *samples, int32_t count)
{
    int32_t sum = portable_dot(filter, samples, count & 3);
    return count < 4 ? sum : dot_pass(filter + count, samples + count, -2 * (count & ~3), sum);
}

#define move(weights, direction, ...) (void)update(weights, direction, direction, __VA_ARGS__)
#define spread portable_spread
#define four_updates portable_four_updates
#define four_weighs portable_four_weighs
