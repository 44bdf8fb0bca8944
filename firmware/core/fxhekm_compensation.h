/* The error that the present weights deserve. `heard` is the estimate of one loudspeaker's sound at a microphone. */

/* What that sound would be had the weights always been what they are now, given weights . x'. */
static inline word_t as_antinoise(const fxhekm_params *p, sum_t sum)
{
    return bounded(rescale(to_word(sum), p->output_shift + p->antinoise_shift - p->filtered_shift));
}

/* Corrects the error `e`. With delay compensation, that takes the secondary path's delay out of the
 * adaptation, and with it the bound that the delay puts on the step.
 *
 * `withheld` receives the sound that the limiter kept back. This loudspeaker's own weights take it as played, or they
 * would wind up. Those of any other do not, and so make up for it. */
FXHEKM_INLINE word_t compensation(const fxhekm_params *p, int32_t cut, word_t e, word_t heard, word_t intended, word_t *withheld)
{
    *withheld = 0;
    e = p->compensate ? e + heard - intended : e;
    if (FXHEKM_RARELY(cut)) {
        *withheld = p->compensate ? intended - scaled(intended, -cut) : scaled(heard, cut) - heard;
        return p->compensate ? e + *withheld : e;
    }
    return e;
}
