/* The recent samples of a signal, newest first. */

FXHEKM_INLINE sample_t *store_twice(sample_t *slot, int32_t length, sample_t value)
{
    slot[0] = value;
    slot[length] = value;
    return slot;
}

FXHEKM_INLINE sample_t *push(history_t *history, sample_t value)
{
    sample_t *slot = history->newest;
    const int32_t length = history->length;
    if (FXHEKM_RARELY(slot == history->start)) {
        slot += length;
    }
    return history->newest = store_twice(slot - 1, length, value);
}

/* For a history with a second of its length just after it. */
FXHEKM_INLINE sample_t *push_two(history_t *history, sample_t value, sample_t second)
{
    sample_t *slot = push(history, value);
    store_twice(slot + 2 * history->length, history->length, second);
    return slot;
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
FXHEKM_OUTLINE void clear(void *memory, uint32_t bytes)
{
    volatile unsigned char *byte = memory;
    while (bytes--) {
        *byte++ = 0;
    }
}
