/* Counts an emulated processor's cycles, and stops it at a deadline. Unicorn calls this at every basic block, tens of
 * millions of times a run, which is too often for Python. clock.py holds the structure's twin.
 *
 * Flash is the STM32F4's (RM0090, section 3.5.2): lines of 16 bytes, a prefetch of the line after the one that is
 * running, and two caches that each drop their least recently used line. */
#include <stdint.h>

#define LINE_BYTES 16u
#define CODE_LINES 64
#define DATA_LINES 8
#define IT_STATE 0x0600FC00u

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif

typedef struct {
    uint64_t now, deadline;    /* in cycles */
    uint64_t waited;           /* the part of `now` that was spent waiting for flash */
    uint64_t instructions;
    uint64_t prefetched_at;    /* when the prefetch ends */
    uint32_t stopped;          /* set when the deadline, and not the program, ended the run */
    uint32_t taken_cycles;     /* what a taken branch adds */
    uint32_t block, block_end; /* the last block; its end is 0 if the next is not reached by a branch */
    uint32_t start, length;    /* flash, which appears at address 0 as well */
    uint32_t remapped;         /* 1 while RAM appears there in its place */
    uint32_t wait_states;
    uint32_t code_lines[CODE_LINES], data_lines[DATA_LINES]; /* numbered from 1, the most recently used first */
    uint32_t status_register;  /* unicorn's number for it */
    uint32_t *known;           /* for each halfword: the size of the block there << 16 | its cycles */
    uint32_t *counts, *spent;  /* likewise its instructions, and all its cycles so far; or no pointers */
    uint32_t (*price)(uint32_t before, uint32_t address, uint32_t size); /* instructions << 16 | cycles */
    int (*stop)(void *engine);
    int (*read_register)(void *engine, int number, void *value), (*write_register)(void *engine, int number, void *value);
} cycle_clock;

EXPORT void on_block(void *engine, uint64_t address, uint32_t size, cycle_clock *clock);
EXPORT void on_access(void *engine, int kind, uint64_t address, int size, int64_t value, cycle_clock *clock);

/* Whether `line` was in the cache. Now it is. */
static int use(uint32_t *lines, int count, uint32_t line)
{
    uint32_t moving = line;
    for (int k = 0; k < count; k++) {
        const uint32_t here = lines[k];
        lines[k] = moving;
        if (here == line) {
            return 1;
        }
        moving = here;
    }
    return 0;
}

/* The waits for the lines of a block that starts now, and spends `cycles` evenly over its bytes. */
static uint32_t fetch(cycle_clock *clock, uint32_t offset, uint32_t size, uint32_t cycles)
{
    uint32_t waited = 0;
    for (uint32_t at = offset; at < offset + size; at = (at | (LINE_BYTES - 1)) + 1) {
        const uint32_t line = at / LINE_BYTES + 1, running = clock->code_lines[0];
        if (line == running) {
            continue;
        }
        const uint64_t wanted_at = clock->now + waited + (at - offset) * cycles / size;
        uint64_t ready_at = wanted_at;
        if (!use(clock->code_lines, CODE_LINES, line)) {
            /* A prefetch that is under way ends first, whether or not it brings this line. */
            ready_at = clock->prefetched_at > wanted_at ? clock->prefetched_at : wanted_at;
            ready_at += line == running + 1 ? 0 : clock->wait_states;
        }
        waited += (uint32_t)(ready_at - wanted_at);
        clock->prefetched_at = ready_at + clock->wait_states + 1;
    }
    return waited;
}

void on_block(void *engine, uint64_t address, uint32_t size, cycle_clock *clock)
{
    if (clock->now >= clock->deadline) {
        clock->stopped = 1;
        clock->stop(engine);
        return;
    }
    const uint32_t here = (uint32_t)address, before = clock->block_end == here ? clock->block : here;
    const uint32_t offset = here < clock->length ? here : here - clock->start;
    if (clock->block_end && clock->block_end != here) {
        clock->now += clock->taken_cycles;
    }
    clock->block = here;
    clock->block_end = here + size;
    if (offset >= clock->length) {
        clock->now += size / 2;
        return;
    }
    uint32_t *entry = &clock->known[offset / 2];
    if (*entry >> 16 != size) {
        const uint32_t price = clock->price(before, here, size);
        *entry = size << 16 | (price & 0xFFFF);
        if (clock->counts) {
            clock->counts[offset / 2] = price >> 16;
        }
    }
    const uint32_t cycles = *entry & 0xFFFF;
    if (clock->wait_states && !(clock->remapped && here == offset)) {
        const uint32_t waited = fetch(clock, offset, size, cycles);
        clock->now += waited;
        clock->waited += waited;
    }
    clock->now += cycles;
    if (clock->counts) {
        clock->instructions += clock->counts[offset / 2];
        clock->spent[offset / 2] += cycles;
    }
}

/* What a load or store costs beyond its instruction. */
void on_access(void *engine, int kind, uint64_t address, int size, int64_t value, cycle_clock *clock)
{
    (void)kind, (void)value;
    /* Before a memory hook inside an IT block, unicorn stores the IT state, and the next block would inherit it. */
    uint32_t status;
    clock->read_register(engine, (int)clock->status_register, &status);
    if (status & IT_STATE) {
        status &= ~IT_STATE;
        clock->write_register(engine, (int)clock->status_register, &status);
    }
    if (address % (uint32_t)(size < 4 ? size : 4)) { /* it takes two bus transfers, or three for a word at an odd address */
        clock->now += size > 2 && address % 2 ? 2 : 1;
    }
    const uint32_t offset = (uint32_t)address - clock->start;
    if (offset < clock->length && !use(clock->data_lines, DATA_LINES, offset / LINE_BYTES + 1)) {
        clock->now += clock->wait_states;
        clock->waited += clock->wait_states;
    }
}
