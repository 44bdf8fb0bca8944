/* Whitening. With A the whitening filter, the direction of the update is A'A x' in place of x', which is close to a
 * Newton step. The error is not filtered, so the optimum stays the Wiener filter and a knock stays one sample long.
 * A' is a transposed filter: its partial sums are the newest elements of the direction. */

/* Returns the memory left. */
static word_t *place_whitener(whitener_t *w, const fxhekm_params *p, word_t *memory)
{
    const int32_t length = FXHEKM_TAPS_LENGTH_(p->taps), count = p->whitening_taps;
    if (count) {
        w->head_sums = place_history(&w->direction, place_history(&w->whitened, memory, length, 0), length, count & 1);
        w->head = (sample_t *)(w->head_sums + count);
        memory = w->head_sums + count + FXHEKM_ROUND_UP_(count, 2) / PER_WORD;
    }
    return memory;
}

/* Call it after each push to the history of x', which starts at `filtered`. Returns the newest of A x'. */
FXHEKM_INLINE sample_t whiten(fxhekm_counters *counters, whitener_t *w, const fxhekm_params *p, const sample_t *a,
                              const sample_t *filtered)
{
    sample_t whitened = narrow(counters, rescale(dot(a, filtered, p->whitening_taps), p->whitened_shift));
    push(&w->whitened, whitened);
    push(&w->direction, w->head[p->whitening_taps - 1]);
    spread(w->head_sums, w->head, a, whitened, p->direction_shift, p->whitening_taps, &counters->saturations);
    return whitened;
}
