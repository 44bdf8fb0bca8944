/* The recent samples of a signal, newest first. */

static inline void push(history_t *history, sample_t value)
{
    sample_t *slot = history->newest;
    if (FXHEKM_RARELY(slot == history->start)) {
        slot += history->length;
    }
    *--slot = value;
    slot[history->length] = value;
    history->newest = slot;
}

/* For a history that follows `other` in memory, has its length, and is always pushed just after it. */
static inline void push_beside(history_t *history, const history_t *other, sample_t value)
{
    sample_t *slot = other->newest + 2 * other->length;
    slot[0] = slot[other->length] = value;
    history->newest = slot;
}

/* Returns the memory left. The slot before the newest may be written. Starting one slot `early` lines a history's pairs
 * up with another's. */
static word_t *place_history(history_t *history, word_t *memory, int32_t length, int32_t early)
{
    history->newest = history->start = (sample_t *)memory + 2 - early;
    history->length = length;
    return memory + FXHEKM_HISTORY_WORDS_(PER_WORD, length);
}

/* Through a volatile pointer, or the compiler would call memset, which a freestanding image lacks. */
static void clear(void *memory, uint32_t bytes)
{
    volatile unsigned char *byte = memory;
    while (bytes--) {
        *byte++ = 0;
    }
}
