/* The update in blocks. Most of an update's time goes on loading and storing each weight. Here a weight is visited in
 * one sample of four: it takes four steps at once, and gives its share of four outputs to come. Each sample visits a
 * quarter of the weights, so the work stays even. Every step is taken, and is heard 2.5 samples later on average.
 *
 * Samples go in pairs, an early one and a late one. The late one uses the same gains, and sums for the same outputs,
 * which keeps every load of two samples aligned. */

#define UNKNOWN_AHEAD 5 /* taps whose samples have not arrived when the sums are made */

static void start_blocks(fxhekm_block *block, const fxhekm_params *p)
{
    const int32_t eager = p->whitening_taps + ((p->taps - p->whitening_taps) & 1), length = (p->taps - eager + 7) / 8 * 2;
    block->eager = eager;
    block->direct = fxhekm_max(eager, UNKNOWN_AHEAD + (~eager & 1));
    for (int32_t n = 0; n < 4; n++) {
        fxhekm_quarter *quarter = block->quarters + n;
        const int32_t first = fxhekm_min(eager + n * length, p->taps), end = fxhekm_min(first + length, p->taps);
        quarter->late = (n + eager + 1) & 1;
        quarter->gain = 4 * quarter->late;
        quarter->first_moved = first;
        quarter->moved = end - first;
        quarter->first_direction = first - p->whitening_taps + quarter->late;
        quarter->first_summed = fxhekm_max(first, block->direct);
        quarter->summed = fxhekm_max(end - quarter->first_summed, 0);
        quarter->first_sample = quarter->first_summed - UNKNOWN_AHEAD + quarter->late;
        quarter->next = block->quarters + (n + 1) % 4;
    }
    block->now = block->quarters;
}

/* After a late sample. `gains` holds the pair's four, newest first, and then the late sample's own. */
FXHEKM_INLINE void age_gains(word_t gains[5])
{
    const word_t a = gains[0], b = gains[1], late = gains[4];
    gains[1] = late, gains[2] = a, gains[3] = b;
}

/* `direction` starts after the whitener's head. These two are macros for the sake of the kernels that are. */
#define MOVE_QUARTER(counters, quarter, weights, gains, direction)                                            \
    four_updates((weights) + (quarter)->first_moved, (direction) + (quarter)->first_direction, gains, (quarter)->moved, &(counters)->saturations)

/* `ahead` holds four outputs, the last first, and then the one that take_ahead() has put by. */
#define SUM_QUARTER(quarter, ahead, weights, newest)                                                          \
    four_weighs(ahead, (weights) + (quarter)->first_summed, (newest) + (quarter)->first_sample, (quarter)->summed)

/* The quarters' share of the next output. Call it once a sample, after the sums. */
FXHEKM_INLINE word_t take_ahead(bool late, word_t ahead[5])
{
    if (!late) {
        return ahead[4];
    }
    const word_t a = ahead[0], b = ahead[1], then = ahead[2], next = ahead[3];
    ahead[0] = ahead[1] = 0;
    ahead[2] = a, ahead[3] = b, ahead[4] = then;
    return next;
}

/* Adds the share of the weights that move in blocks, but cannot be summed ahead. `xs` starts with the sample to come. */
FXHEKM_INLINE sum_t add_direct(sum_t sum, const fxhekm_block *block, int32_t eager, const word_t *weights, const sample_t *xs)
{
    if (FXHEKM_RARELY(eager)) {
        return block->direct == eager ? sum : sum + weigh(weights + eager, xs + eager, block->direct - eager);
    }
    return sum + weigh_few(weights + 1, xs + 1, UNKNOWN_AHEAD);
}
