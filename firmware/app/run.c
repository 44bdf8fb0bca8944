#include "run.h"

#include "bytes.h"
#include "capture.h"
#include "port.h"
#include "samples.h"
#include "selftest.h"

#define CLIPPED 32256      /* within 1/64 of a rail, which a real amplifier may never quite reach */
#define OVERLOAD_STREAK 16 /* overruns in a row: the main loop is getting no time at all */
#define RARELY(condition) __builtin_expect(condition, 0)

typedef struct {
    uint64_t cycles, error_squares;
    int64_t error_sums[FXHEKM_MICROPHONES];
    uint32_t samples, wraps; /* the low and the high word: only the low one is counted in every sample */
    uint32_t worst_cycles, overruns, clipped_x, clipped_e, waits;
} statistics;

/* One struct, so that the interrupt reaches all of it from one address. */
static struct {
    volatile uint32_t mode;
    uint32_t event; /* the count of samples at which the error's sums restart, the run ends, or (0) the count wraps */
    statistics totals;
    uint32_t streak, last_overrun, random;
    int16_t amplitude;
    uint32_t reason, period, skip, length, probed, weight_bytes, edits, periods_seen;
    fxhekm_state controller;
} run;

static fxhekm_word memory[SETTINGS_MEMORY_WORDS];

uint32_t run_mode(void) { return run.mode; }

void run_stop(uint32_t reason)
{
    port_sampling_stop();
    capture.wanted = 0;
    run.mode = MODE_STOPPED;
    run.reason = reason;
}

bool run_wired(void)
{
    const port_info *board = port_describe();
    return board->adc_bits && (ONE_OF_EACH || board->flags & PORT_ALL_CHANNELS);
}

static answer check(const run_plan *plan)
{
    if (plan->mode < MODE_LOCKSTEP || plan->mode > MODE_PROBE || (plan->samples && plan->skip >= plan->samples)) {
        return ANSWER_OUT_OF_RANGE;
    }
    if ((plan->mode >= MODE_LIVE && !run_wired()) || plan->probed >= FXHEKM_LOUDSPEAKERS) {
        return ANSWER_OUT_OF_RANGE;
    }
    if (!settings.checked) {
        return ANSWER_INVALID;
    }
    if (plan->amplitude > INT16_MAX || (int32_t)plan->amplitude > settings.config.params.output_limit) {
        return ANSWER_OVER_LIMIT;
    }
    /* A probe ends by itself, even if the host has gone. */
    bool endless = !plan->samples && (plan->mode == MODE_SELFTEST || (plan->mode == MODE_PROBE && plan->amplitude));
    bool too_long = plan->mode == MODE_SELFTEST && plan->samples > capture.room;
    return endless || too_long ? ANSWER_OUT_OF_RANGE : ANSWER_OK;
}

answer run_start(const run_plan *plan)
{
    answer result = check(plan);
    if (result != ANSWER_OK) {
        return result;
    }
    run_stop(STOPPED_ON_REQUEST);
    fxhekm_init(&run.controller, &settings.config, memory);
    bytes_fill(&run.totals, 0, sizeof run.totals);
    run.weight_bytes = settings_used(REGION_WEIGHTS);
    run.edits = settings.edits;
    run.amplitude = (int16_t)plan->amplitude;
    run.probed = plan->probed;
    run.random = 0x9E3779B9u;
    run.streak = run.period = 0;
    run.skip = plan->skip;
    run.length = plan->samples;
    run.event = plan->skip ? plan->skip : plan->samples;
    selftest.ready = false;
    capture_start(plan->mode == MODE_LOCKSTEP ? 0 : plan->mode == MODE_SELFTEST ? plan->samples : plan->captured);
    run.mode = plan->mode;
    if (plan->mode == MODE_LOCKSTEP) {
        return ANSWER_OK;
    }
    port_watchdog_start();
    run.period = port_sampling_start(FXHEKM_SAMPLE_RATE_HZ, plan->mode != MODE_SELFTEST);
    if (!run.period) {
        run_stop(STOPPED_NO_RATE);
        return ANSWER_NO_RATE;
    }
    return ANSWER_OK;
}

void run_poll(void)
{
    /* While sampling, the watchdog is fed only if the interrupt and the main loop are both alive. */
    const volatile statistics *totals = &run.totals;
    uint32_t mode = run.mode, periods = totals->samples + totals->waits;
    if (mode <= MODE_LOCKSTEP || periods != run.periods_seen) {
        run.periods_seen = periods;
        port_watchdog_feed();
    }
    if (mode == MODE_SELFTEST) {
        selftest_prepare();
    }
}

void run_step(const fxhekm_sample *heard, fxhekm_sample *y)
{
    fxhekm_output_frame(&run.controller, heard, y);
    fxhekm_adapt_frame(&run.controller, heard + FXHEKM_REFERENCES);
    run.totals.samples++;
    port_watchdog_feed();
}

/* White, and always at ±amplitude: no other probe has as much power for its peak. The generator is xorshift32. */
static int16_t next_probe(void)
{
    run.random ^= run.random << 13;
    run.random ^= run.random >> 17;
    run.random ^= run.random << 5;
    return (int16_t)(run.random >> 31 ? -run.amplitude : run.amplitude);
}

static void reach_event(void)
{
    if (!run.event) {
        run.totals.wraps++;
    } else if (run.event == run.length) {
        run_stop(STOPPED_FINISHED);
    } else {
        run.event = run.length;
        run.totals.error_squares = 0;
        EACH(m, 0, FXHEKM_MICROPHONES) {
            run.totals.error_sums[m] = 0;
        }
    }
}

static void note_overrun(void)
{
    run.totals.overruns++;
    run.streak = run.totals.samples == run.last_overrun + 1 ? run.streak + 1 : 1;
    run.last_overrun = run.totals.samples;
    if (run.streak == OVERLOAD_STREAK) {
        run_stop(STOPPED_OVERLOADED);
    }
}

static inline bool clipped(int16_t value) { return (uint32_t)(value + CLIPPED) > 2u * CLIPPED; }

ROW_STEP void account(const sample_row *row)
{
    statistics *totals = &run.totals;
    capture_record(row);
    EACH(m, 0, FXHEKM_MICROPHONES) {
        int16_t e = row->at[AT_E + m];
        totals->error_sums[m] += e;
        totals->error_squares += (uint32_t)(e * e);
    }
    EACH(c, AT_X, AT_Y) {
        if (RARELY(clipped(row->at[c]))) {
            totals->clipped_x++;
        }
    }
    EACH(c, AT_E, CHANNELS) {
        if (RARELY(clipped(row->at[c]))) {
            totals->clipped_e++;
        }
    }
    bool event = ++totals->samples == run.event;
    uint32_t cycles = port_sample_cycles();
    totals->cycles += cycles;
    if (RARELY(cycles > totals->worst_cycles)) {
        totals->worst_cycles = cycles;
    }
    if (RARELY(port_sample_overran())) {
        note_overrun();
    }
    if (RARELY(event)) {
        reach_event();
    }
}

static inline uint64_t samples_run(void)
{
    const volatile statistics *totals = &run.totals;
    return (uint64_t)totals->wraps << 32 | totals->samples;
}

ROW_STEP void read_references(sample_row *row)
{
    EACH(c, AT_X, AT_Y) {
        row->at[c] = port_read_reference();
    }
}

ROW_STEP void play_and_listen(sample_row *row)
{
    EACH(c, AT_Y, AT_E) {
        port_write_output(row->at[c]);
    }
    EACH(c, AT_E, CHANNELS) {
        row->at[c] = port_read_error();
    }
}

ROW_STEP void output(sample_row *row)
{
    fxhekm_sample values[AT_E];
    EACH(c, AT_X, AT_Y) {
        values[c] = from_converter(row->at[c]);
    }
    if (ONE_OF_EACH) { /* which saves a call */
        values[AT_Y] = fxhekm_output(&run.controller, values[AT_X]);
    } else {
        fxhekm_output_frame(&run.controller, values, values + AT_Y);
    }
    EACH(c, AT_Y, AT_E) {
        row->at[c] = to_converter(values[c]);
    }
}

ROW_STEP void adapt(const sample_row *row)
{
    fxhekm_sample e[FXHEKM_MICROPHONES];
    EACH(m, 0, FXHEKM_MICROPHONES) {
        e[m] = from_converter(row->at[AT_E + m]);
    }
    if (ONE_OF_EACH) {
        fxhekm_adapt(&run.controller, e[0]);
    } else {
        fxhekm_adapt_frame(&run.controller, e);
    }
}

void app_sample(void)
{
    uint32_t mode = run.mode;
    sample_row row;
    if (__builtin_expect(mode == MODE_LIVE, 1)) {
        read_references(&row);
        output(&row);
        play_and_listen(&row);
        adapt(&row);
    } else if (mode == MODE_PROBE) {
        read_references(&row);
        EACH(k, 0, FXHEKM_LOUDSPEAKERS) {
            row.at[AT_Y + k] = (uint32_t)k == run.probed ? next_probe() : 0;
        }
        play_and_listen(&row);
    } else if (mode == MODE_SELFTEST && selftest.ready) {
        selftest_references(&row);
        output(&row);
        selftest_errors(&row);
        adapt(&row);
    } else {
        run.totals.waits++;
        return;
    }
    account(&row);
}

uint64_t run_capture(uint32_t count)
{
    capture.wanted = 0; /* keeps the interrupt out of the ring, so that the lock can be short */
    capture_start(0);
    port_lock();
    capture.wanted = run.mode == MODE_STOPPED ? 0 : count;
    uint64_t first = samples_run();
    port_unlock();
    return first;
}

uint8_t *run_status(uint8_t *reply)
{
    /* Only the wide totals need the lock: each of the rest is read in one instruction. */
    const volatile statistics *totals = &run.totals;
    port_lock();
    uint32_t mode = run.mode;
    uint64_t samples = samples_run(), cycles = totals->cycles, squares = totals->error_squares;
    int64_t sums[FXHEKM_MICROPHONES];
    EACH(m, 0, FXHEKM_MICROPHONES) {
        sums[m] = totals->error_sums[m];
    }
    port_unlock();

    const fxhekm_counters *counters = &run.controller.counters;
    reply = put8(put8(reply, mode), run.reason);
    const fxhekm_tracking_status *tracking = fxhekm_tracking(&run.controller);
    const int32_t phase = tracking->phase;
    uint32_t flags = phase == FXHEKM_STOPPED ? STATUS_GIVEN_UP : phase != FXHEKM_WATCHING ? STATUS_TRACKING : 0;
    reply = put16(reply, flags | (run.weight_bytes && fxhekm_muted(&run.controller) ? STATUS_MUTED : 0));
    reply = put32(put32(reply, run.period), run.skip);
    reply = put64(put64(put64(put64(reply, samples), cycles), (uint64_t)sums[0]), squares);
    reply = put32(put32(put32(reply, totals->worst_cycles), totals->overruns), totals->waits);
    reply = put32(put32(reply, totals->clipped_x), totals->clipped_e);
    reply = put32(put32(put32(put32(reply, counters->gated), counters->limited), counters->saturations), counters->trips);
    reply = put32(reply, (uint32_t)tracking->learnt);
    reply = put16(put16(reply, (uint32_t)tracking->dead_loudspeakers), (uint32_t)tracking->dead_microphones);
    EACH(m, 1, FXHEKM_MICROPHONES) {
        reply = put64(reply, (uint64_t)sums[m]);
    }
    return reply;
}

region run_weights(void) { return (region){(uint8_t *)run.controller.weights, run.weight_bytes}; }

region run_learnt(uint32_t index)
{
    if (!FXHEKM_TRACKING || !run.weight_bytes || run.edits != settings.edits) {
        return (region){0, 0};
    }
    const fxhekm_config *config = fxhekm_config_in_use(&run.controller);
    const void *const starts[] = {&config->params, config->secondary, config->primary, config->feedback};
    static const uint8_t like[] = {REGION_PARAMS, REGION_SECONDARY, REGION_PRIMARY, REGION_FEEDBACK};
    index -= REGION_RUNNING_PARAMS;
    return (region){(uint8_t *)(uintptr_t)starts[index], settings_used(like[index])};
}
