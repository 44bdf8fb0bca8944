/* Each kernel of the format that KERNELS names, as a function that a test can call. */
#include KERNELS

WORD_T entry_dot(const SAMPLE_T *filter, const SAMPLE_T *samples, int32_t count) { return dot(filter, samples, count); }

SUM_T entry_weigh(const WORD_T *weights, const SAMPLE_T *samples, int32_t count) { return weigh(weights, samples, count); }

SUM_T entry_update(WORD_T *weights, const SAMPLE_T *direction, const SAMPLE_T *samples, const WORD_T *gain, int32_t count,
                 uint32_t *saturations)
{
    return update(weights, direction, samples, *gain, count, saturations);
}

void entry_move(WORD_T *weights, const SAMPLE_T *direction, const WORD_T *gain, int32_t count, uint32_t *saturations)
{
    move(weights, direction, *gain, count, saturations);
}

void entry_four_updates(WORD_T *weights, const SAMPLE_T *direction, const WORD_T *gains, int32_t count, uint32_t *saturations)
{
    four_updates(weights, direction, gains, count, saturations);
}

void entry_four_weighs(WORD_T *sums, const WORD_T *weights, const SAMPLE_T *samples, int32_t count)
{
    four_weighs(sums, weights, samples, count);
}

void entry_spread(WORD_T *sums, SAMPLE_T *head, const SAMPLE_T *filter, const SAMPLE_T *newest, int32_t shift, int32_t count,
                  uint32_t *saturations)
{
    spread(sums, head, filter, *newest, shift, count, saturations);
}

#if defined(LANES)
int32_t lanes(void) { return LANES; }
#endif

#if defined(FXHEKM_FOUR_SUMS)
void entry_four_sums(WORD_T *rows, const SAMPLE_T *filter, const SAMPLE_T *samples, int32_t count)
{
    four_sums(rows + 4, filter, samples, count);
}
#endif
