/* A fixed filter that runs every sample, for both number formats. fxhekm_api.h includes this.
 *
 * On a Cortex-M4 a plain sum of products spends most of its time on loads. But all except a filter's first four taps
 * act on samples that are known four outputs ahead, so one pass over them can serve four outputs. To keep the time
 * of a sample even, each of four samples makes a quarter of that pass. In fixed point the sums are exact in any order.
 */

/* `path` is clear. It takes FXHEKM_PATH_WORDS_ of `memory` at most, and the rest is returned. */
FXHEKM_COLD static word_t *place_path(path_t *path, const sample_t *taps, int32_t count, word_t *memory)
{
    path->taps = taps;
    path->count = count;
#if defined(FXHEKM_FOUR_SUMS)
    if (FXHEKM_TAIL_LENGTH_(count)) {
        sample_t *tail = (sample_t *)(memory + FXHEKM_STAGE_WORDS_);
        for (int32_t k = 4; k < count; k++) {
            ((volatile sample_t *)tail)[k - 4] = taps[k]; /* volatile, or this would call memcpy */
        }
        path->quarter = FXHEKM_TAIL_LENGTH_(count) / 4;
        path->tail = tail;
        path->stages = memory;
        return (word_t *)(tail + FXHEKM_TAIL_LENGTH_(count));
    }
#endif
    return memory;
}

/* After a change to one of the filter's taps. */
static inline void copy_tap(const path_t *path, int32_t k)
{
    if (path->quarter && k >= 4) {
        ((sample_t *)(uintptr_t)path->tail)[k - 4] = path->taps[k];
    }
}

/* The filter's output. Call it once after each push to the history that starts at `newest`.
 *
 * `stages` is five rows of four sums. Each row is the one after it plus a quarter of the tail, the last is zero, and
 * the first is finished. `row` counts down with the address of the newest sample, which keeps every load aligned. */
FXHEKM_INLINE word_t through(const path_t *path, const sample_t *newest)
{
#if defined(FXHEKM_FOUR_SUMS)
    if (path->quarter) {
        const int32_t row = (int32_t)((uintptr_t)newest / sizeof *newest & 3), quarter = path->quarter;
        const sample_t *tail = path->tail + row * quarter;
        word_t *stages = path->stages, sum = dot_four_taps(stages[row], path->taps, newest);
        four_sums(stages + 4 * row + 4, tail, newest + row * quarter - row, quarter);
        return sum;
    }
#endif
    return dot(path->taps, newest, path->count);
}
