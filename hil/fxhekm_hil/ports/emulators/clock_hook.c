/* Counts an emulated processor's cycles, and stops it at a deadline. Unicorn calls this at every basic block, tens of
 * millions of times a run, which is too often for Python. cortex_m.py holds the structure's twin. */
#include <stdint.h>

typedef struct {
    uint64_t now, deadline;  /* in cycles */
    uint32_t stopped;        /* set when the deadline, and not the program, ended the run */
    uint32_t taken_cycles;   /* what a taken branch adds */
    uint32_t block_end;      /* where the last block ends; 0 if the next is not reached by a branch */
    uint32_t start, length;  /* the addresses that `known` covers */
    uint32_t *known;         /* for each halfword: the size of the block there << 16 | its cycles */
    uint32_t (*price)(uint32_t address, uint32_t size);
    int (*stop)(void *engine);
} cycle_clock;

#ifdef _WIN32
__declspec(dllexport)
#endif
void on_block(void *engine, uint64_t address, uint32_t size, cycle_clock *clock);

void on_block(void *engine, uint64_t address, uint32_t size, cycle_clock *clock)
{
    if (clock->now >= clock->deadline) {
        clock->stopped = 1;
        clock->stop(engine);
        return;
    }
    const uint32_t here = (uint32_t)address, offset = here - clock->start;
    if (clock->block_end && clock->block_end != here) {
        clock->now += clock->taken_cycles;
    }
    clock->block_end = here + size;
    if (offset >= clock->length) {
        clock->now += size / 2;
        return;
    }
    uint32_t *entry = &clock->known[offset / 2];
    if (*entry >> 16 != size) {
        *entry = size << 16 | clock->price(here, size);
    }
    clock->now += *entry & 0xFFFF;
}
