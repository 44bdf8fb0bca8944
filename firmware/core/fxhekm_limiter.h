/* The output's limit. A clip makes harmonics, so with `limiter_attack` each clipped sample also turns the output down,
 * and the clip soon has nothing to do. The output comes up again slowly at first, and ever faster; or at once, as far as
 * half the limit, when the loud passage is clearly over. */

#define MOST_CUT (6 * FXHEKM_LOG_ONE)
#define LONGEST_REST 4095
#define CALM_TICKS 64 /* longer than a period of any sound */

/* Turns `y` down, adds `probe`, and clips. */
FXHEKM_INLINE sample_t limit(fxhekm_counters *counters, limiter_t *limiter, const fxhekm_params *p, word_t y,
                             word_t probe, int32_t *hold)
{
    y = (limiter->cut ? scaled(y, -limiter->cut) : y) + probe;
    const bool clips = exceeds(y, limiter->limit);
    counters->limited += clips || (limiter->cut && y != 0);
    limiter->calm = exceeds(y, limiter->limit / 2) ? 0 : limiter->calm;
    if (clips) {
        *hold = p->limit_hold;
        limiter->clipped = y;
        y = y < 0 ? -limiter->limit : limiter->limit;
    }
    return (sample_t)y;
}

/* Once a sample. A lone impulse costs no more than `limiter_attack`, however large it is. */
FXHEKM_INLINE void attack(limiter_t *limiter, const fxhekm_params *p)
{
    if (FXHEKM_RARELY(limiter->clipped != 0)) {
        int32_t excess = log_size(limiter->clipped) - log_size(limiter->limit);
        limiter->cut = fxhekm_min(limiter->cut + fxhekm_min(excess + 1, p->limiter_attack), MOST_CUT);
        limiter->clipped = 0;
        limiter->rest = 0;
    }
}

/* Once a tick. */
static inline void release(limiter_t *limiter, const fxhekm_params *p)
{
    limiter->rest = fxhekm_min(limiter->rest + 1, LONGEST_REST);
    limiter->calm = fxhekm_min(limiter->calm + 1, CALM_TICKS);
    int32_t rise = limiter->calm == CALM_TICKS ? 128 * p->limiter_release : (limiter->rest * p->limiter_release) >> 8;
    limiter->cut = fxhekm_max(limiter->cut - rise, 0);
}
