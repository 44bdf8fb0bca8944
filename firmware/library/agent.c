/* The application's port for a board that belongs to somebody else's program.
 *
 * A bare-metal port keeps the main loop and the samples apart by masking an interrupt, which does nothing to another
 * core. Here only one side touches the application at a time. The main loop always does the framing. While samples
 * run, it posts each request to the audio callback, which carries it out between two blocks; otherwise it does so
 * itself, and the callback stays out. */
#include "fxhekm_agent.h"

#include "app.h"
#include "commands.h"
#include "frame.h"
#include "handover.h"
#include "port.h"
#include "run.h"

#define RATE_TOLERANCE 200u /* one part in this many */
#define LATE_STREAK 16u     /* late blocks in a row: the main loop may be getting no time at all */
#define SELFTEST_PACE 4u    /* frames for each sample of the self-test, whose plant needs time too */

#if FXHEKM_STORAGE_PAGE != PORT_STORAGE_PAGE
#error "fxhekm_agent.h and port.h give different sizes for a page."
#endif

static fxhekm_board board;
static port_info info;

static flag sampling, posted, loop_inside, callback_inside;
static const frame_request *request; /* the main loop's until it is posted, and again once that flag is down */
static int early_byte = -1;          /* the main loop's: it arrived while a request was posted */
static bool dropped;                 /* the callback's */

/* This, like all of the application, belongs to whoever has the turn. */
static struct {
    bool on, converters, fresh, late;
    uint32_t period, sample_cycles, late_blocks;
    const int16_t *input;
    int16_t *output;
} audio;

void fxhekm_agent_begin(const fxhekm_board *given)
{
    board = *given;
    bool stores = board.storage && board.erase && board.program;
    info = (port_info){
        .board = board.name ? board.name : "library",
        .cpu_hz = board.cycles ? board.cycles_hz : 0,
        .flags = PORT_ALL_CHANNELS,
        .slot_bytes = stores ? board.slot_bytes : 0,
        .adc_bits = !board.sample_rate_hz ? 0 : board.adc_bits ? board.adc_bits : 16,
        .dac_bits = board.dac_bits ? board.dac_bits : 16,
        .spare = board.spare,
        .spare_bytes = board.spare && board.sample_rate_hz ? board.spare_bytes : 0,
    };
    while (!take_turn(&loop_inside, &callback_inside)) { /* the callback stays out until something has been started */
    }
    app_start();
    end_turn(&loop_inside);
}

static void serve_posted(void)
{
    if (is_raised(&posted)) {
        commands_serve(request);
        set_flag(&posted, false);
    }
}

/* The host sends nothing more until it has its reply, or has waited far longer than a block lasts. This tells a
 * callback that has died without needing a clock. Zeros only end the last frame. */
static bool host_repeats(void)
{
    while (early_byte <= 0) {
        if ((early_byte = board.read()) < 0) {
            return false;
        }
    }
    return true;
}

bool fxhekm_agent_poll(void)
{
    if (is_raised(&posted)) {
        if ((is_raised(&sampling) && !host_repeats()) || !take_turn(&loop_inside, &callback_inside)) {
            return false;
        }
        serve_posted();
        end_turn(&loop_inside);
    }
    if (frame_sending()) {
        return true;
    }
    bool received = frame_receive(&request);
    if (request) {
        set_flag(&posted, true);
    }
    return received;
}

static uint32_t now(void) { return board.cycles ? board.cycles() : 0; }

/* The deadline is the block's, so each sample is charged the mean of the block before it. */
static void note_time(uint32_t cycles, uint32_t samples)
{
    audio.sample_cycles = cycles / samples;
    audio.late = info.cpu_hz && audio.sample_cycles > audio.period;
    audio.late_blocks = audio.late ? audio.late_blocks + 1 : 0;
}

static void run_samples(uint32_t frames)
{
    uint32_t done = 0, cycles = 0, start = now();
    if (audio.converters) {
        for (; done < frames && audio.on; done++) {
            app_sample();
        }
        cycles = now() - start;
    } else {
        for (; done * SELFTEST_PACE < frames && audio.on; done++) {
            run_poll();
            start = now();
            app_sample();
            cycles += now() - start;
        }
    }
    if (done) {
        note_time(cycles, done);
    }
}

void fxhekm_agent_block(const int16_t *inputs, int16_t *outputs, uint32_t frames)
{
    for (uint32_t k = 0; k < frames * FXHEKM_OUTPUT_CHANNELS; k++) {
        outputs[k] = 0;
    }
    if (!is_raised(&sampling) || !take_turn(&callback_inside, &loop_inside)) {
        dropped = true;
        return;
    }
    audio.late |= dropped && !audio.fresh;
    audio.fresh = dropped = false;
    audio.input = inputs;
    audio.output = outputs;
    run_samples(frames);
    if (audio.on) { /* or else the request may be one that takes long, such as a save */
        serve_posted();
    }
    end_turn(&callback_inside);
}

void fxhekm_agent_dropout(void) { dropped = true; }

bool fxhekm_agent_sampling(void) { return is_raised(&sampling); }

const port_info *port_describe(void) { return &info; }

int port_serial_read(void)
{
    int byte = early_byte;
    early_byte = -1;
    return byte < 0 ? board.read() : byte;
}

bool port_serial_write(uint8_t byte) { return board.write(byte); }

uint32_t port_sampling_start(uint32_t rate_hz, bool converters)
{
    uint32_t real_hz = board.sample_rate_hz;
    if ((real_hz > rate_hz ? real_hz - rate_hz : rate_hz - real_hz) > rate_hz / RATE_TOLERANCE) {
        return 0;
    }
    audio.period = info.cpu_hz > real_hz ? (info.cpu_hz - real_hz / 2) / real_hz + 1 : 1;
    audio.sample_cycles = audio.late_blocks = 0;
    audio.late = false;
    audio.converters = converters;
    audio.on = audio.fresh = true;
    set_flag(&sampling, true);
    return audio.period;
}

void port_sampling_stop(void)
{
    audio.on = false;
    set_flag(&sampling, false);
}

int16_t port_read_reference(void) { return *audio.input++; }
void port_write_output(int16_t y) { *audio.output++ = y; }
int16_t port_read_error(void) { return *audio.input++; }
uint32_t port_sample_cycles(void) { return audio.sample_cycles; }

/* A late block counts once. After a streak of them every sample does, and the application stops the run. */
bool port_sample_overran(void)
{
    bool late = audio.late;
    audio.late = audio.late_blocks >= LATE_STREAK;
    return late;
}

/* The turn is the lock, and the watchdog and the waiting are the program's own. */
void port_lock(void) {}
void port_unlock(void) {}
void port_idle(void) {}
void port_watchdog_start(void) {}
void port_watchdog_feed(void) {}

const uint8_t *port_storage(uint32_t slot) { return board.storage + slot * board.slot_bytes; }
bool port_storage_erase(uint32_t slot) { return board.erase(slot); }

bool port_storage_program(uint32_t slot, uint32_t offset, const uint8_t page[PORT_STORAGE_PAGE])
{
    return board.program(slot, offset, page);
}
