/* Each kernel of the format that KERNELS names, as a function that a test can call. */
#include KERNELS

WORD_T entry_dot(const SAMPLE_T *filter, const SAMPLE_T *samples, int32_t count) { return dot(filter, samples, count); }

SUM_T entry_weigh(const WORD_T *weights, const SAMPLE_T *samples, int32_t count) { return weigh(weights, samples, count); }

SUM_T entry_update(WORD_T *weights, const SAMPLE_T *direction, const SAMPLE_T *samples, const WORD_T *gain, int32_t count,
                 uint32_t *saturations)
{
    return update(weights, direction, samples, *gain, count, saturations);
}

void entry_spread(WORD_T *sums, SAMPLE_T *head, const SAMPLE_T *filter, const SAMPLE_T *newest, int32_t shift, int32_t count,
                  uint32_t *saturations)
{
    spread(sums, head, filter, *newest, shift, count, saturations);
}

#if defined(FXHEKM_FOUR_SUMS)
void entry_four_sums(WORD_T *rows, const SAMPLE_T *filter, const SAMPLE_T *samples, int32_t count)
{
    four_sums(rows + 4, filter, samples, count);
}
#endif
