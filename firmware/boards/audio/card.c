/* A sound card round the library's agent. The callback takes no lock, allocates nothing, and calls only the agent. */
#include "fxhekm_agent.h"

#pragma GCC visibility push(default) /* the rest is hidden, so that no name of the host program can stand in for it */
#include "card.h"
#pragma GCC visibility pop

#define CHUNK 256u /* frames */
#define HEARD (FXHEKM_INPUT_CHANNELS + 1u)
#define PLAYED (FXHEKM_LOUDSPEAKERS + 1u)
#define LOST_SAMPLES 15u /* PortAudio's flags for an underflow or an overflow, of the input or the output */

#define LOAD(word) __atomic_load_n(&(word), __ATOMIC_ACQUIRE)
#define STORE(word, value) __atomic_store_n(&(word), (value), __ATOMIC_RELEASE)

static const card_setup *card;
static card_state state;

/* What the main loop asks of the callback. */
static struct {
    const int16_t *probe;
    uint32_t probe_frames, delay;
    bool paused, cancelling, silent;
} orders;

static uint32_t probe_played, unheard; /* the callback's counts of frames */

static struct {
    const uint8_t *received;
    uint8_t *sent;
    uint32_t count, read, room, written;
} serial;

static int read_byte(void) { return serial.read < serial.count ? serial.received[serial.read++] : -1; }

static bool write_byte(uint8_t byte)
{
    if (serial.written == serial.room) {
        return false;
    }
    serial.sent[serial.written++] = byte;
    return true;
}

void card_begin(const card_setup *setup)
{
    card = setup;
    fxhekm_agent_begin(&(fxhekm_board){
        .read = read_byte,
        .write = write_byte,
        .name = "audio",
        .sample_rate_hz = FXHEKM_SAMPLE_RATE_HZ, /* or the stream does not open */
        .spare = setup->spare,
        .spare_bytes = setup->spare_bytes,
    });
}

uint32_t card_serve(const uint8_t *received, uint32_t count, uint8_t *sent, uint32_t room)
{
    serial.received = received;
    serial.sent = sent;
    serial.count = count;
    serial.room = room;
    serial.read = serial.written = 0;
    while (serial.written < room && (fxhekm_agent_poll() || serial.read < count)) {
    }
    return serial.written;
}

card_state card_read(void)
{
    bool probing = LOAD(state.probing); /* first, so that the rest is no older */
    return (card_state){LOAD(state.frames), LOAD(state.dropouts), LOAD(state.probe_start), probing, LOAD(state.deaf)};
}

void card_probe(const int16_t *frames, uint32_t count)
{
    orders.probe = frames;
    orders.probe_frames = count;
    STORE(orders.paused, true);
    STORE(state.probing, true);
}

void card_resume(uint32_t delay, bool cancelling)
{
    STORE(orders.delay, delay);
    STORE(orders.cancelling, cancelling);
    STORE(orders.paused, false);
}

void card_silence(void) { STORE(orders.silent, true); }

static int16_t *row(uint32_t frame) { return card->history + (frame & (card->history_frames - 1)) * (HEARD + PLAYED); }

/* Rounded and clipped. Conversion rounds towards zero, so it is done above zero. A NaN fails both comparisons. */
static int16_t to_sample(float value)
{
    double raised = (double)value * 32768 + 32768.5;
    return (int16_t)((raised >= 65535 ? 65535 : raised > 0 ? (int32_t)raised : 0) - 32768);
}

/* Returns whether any error microphone gave more than exact zeros. */
static bool listen(const float *input, int16_t *inputs, uint32_t frames)
{
    bool alive = false;
    for (uint32_t n = 0; n < frames; n++, input += card->card_inputs) {
        int16_t *heard = row(state.frames + n);
        for (uint32_t k = 0; k < HEARD; k++) {
            heard[k] = card->inputs[k] < 0 ? 0 : to_sample(input[card->inputs[k]]);
        }
        for (uint32_t k = 0; k < FXHEKM_INPUT_CHANNELS; k++) {
            *inputs++ = heard[k];
        }
        for (uint32_t k = FXHEKM_REFERENCES; k < FXHEKM_INPUT_CHANNELS; k++) {
            alive |= input[card->inputs[k]] != 0;
        }
    }
    return alive;
}

/* Puts `width` outputs for each of the first `given` frames in the history, and silence after them. */
static void note_outputs(const int16_t *outputs, uint32_t width, uint32_t given, uint32_t frames)
{
    for (uint32_t n = 0; n < frames; n++) {
        int16_t *played = row(state.frames + n) + HEARD;
        for (uint32_t k = 0; k < PLAYED; k++) {
            played[k] = n < given && k < width ? outputs[n * width + k] : 0;
        }
    }
}

static void continue_probe(uint32_t frames)
{
    if (!probe_played) {
        STORE(state.probe_start, state.frames);
    }
    uint32_t left = orders.probe_frames - probe_played;
    note_outputs(orders.probe + probe_played * PLAYED, PLAYED, left, frames);
    probe_played = left > frames ? probe_played + frames : 0;
    if (!probe_played) {
        STORE(state.probing, false);
    }
}

/* Returns whether any loudspeaker sounds. */
static bool play(float *output, uint32_t frames, uint32_t delay)
{
    bool sounding = false;
    for (uint32_t n = 0; n < frames; n++, output += card->card_outputs) {
        const int16_t *played = row(state.frames + n - delay) + HEARD;
        for (uint32_t k = 0; k < FXHEKM_LOUDSPEAKERS; k++) {
            int32_t y = played[k] > card->limit ? card->limit : played[k] < -card->limit ? -card->limit : played[k];
            output[card->outputs[k]] = (float)y * 0x1p-15f;
            sounding |= y != 0;
        }
        if (card->outputs[FXHEKM_LOUDSPEAKERS] >= 0) {
            output[card->outputs[FXHEKM_LOUDSPEAKERS]] = (float)played[FXHEKM_LOUDSPEAKERS] * 0x1p-15f;
        }
    }
    return sounding;
}

static void run_chunk(const float *input, float *output, uint32_t frames)
{
    static int16_t inputs[CHUNK * FXHEKM_INPUT_CHANNELS], outputs[CHUNK * FXHEKM_LOUDSPEAKERS];
    bool alive = listen(input, inputs, frames), expecting = false;
    uint32_t delay = 0;
    if (LOAD(state.probing)) {
        continue_probe(frames);
    } else if (LOAD(orders.paused)) {
        note_outputs(outputs, 0, 0, frames);
    } else {
        fxhekm_agent_block(inputs, outputs, frames);
        note_outputs(outputs, FXHEKM_LOUDSPEAKERS, frames, frames);
        delay = LOAD(orders.delay);
        expecting = LOAD(orders.cancelling) && fxhekm_agent_sampling();
    }
    if (!LOAD(orders.silent) && !state.deaf) {
        expecting |= play(output, frames, delay);
    }
    /* A feedback controller whose microphone has gone would listen to itself, and could howl. */
    unheard = alive ? 0 : expecting ? unheard + frames : unheard;
    if (unheard > card->deaf_frames) {
        STORE(state.deaf, true);
    }
    STORE(state.frames, state.frames + frames);
}

int card_callback(const float *input, float *output, unsigned long frames, const void *time, unsigned long flags, void *user)
{
    (void)time;
    (void)user;
    if (flags & LOST_SAMPLES) {
        STORE(state.dropouts, state.dropouts + 1);
    }
    for (unsigned long k = 0; k < frames * card->card_outputs; k++) {
        output[k] = 0;
    }
    for (unsigned long done = 0; done < frames; done += CHUNK) {
        uint32_t count = frames - done < CHUNK ? (uint32_t)(frames - done) : CHUNK;
        run_chunk(input + done * card->card_inputs, output + done * card->card_outputs, count);
    }
    return 0; /* paContinue */
}
