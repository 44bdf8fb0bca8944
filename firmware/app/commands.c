#include "commands.h"

#include "bytes.h"
#include "capture.h"
#include "port.h"
#include "run.h"
#include "storage.h"

#define MAX_NAME 64u
#define SPAN_BYTES 5u /* a region and an offset */
#define START_BYTES 15u /* without the loudspeaker to probe */
#define IN(mode) (1u << (mode))
#define ANY_MODE 0xFFu

/* A handler reads `in`, and moves `out` past whatever it replies. */
typedef struct {
    const uint8_t *in;
    uint32_t length;
    uint8_t *out;
} exchange;

static struct {
    bool open;
    uint8_t sequence;
    uint32_t crc;
} session;

void commands_start(void)
{
    session.open = false;
    capture_start(0);
}

static answer hello(exchange *x)
{
    if (!settings.checked) { /* the last host left in the middle of its edits */
        storage_load();
    }
    const port_info *board = port_describe();
    uint32_t can = CAN_LOCKSTEP | CAN_LIVE | CAN_READ | CAN_CALIBRATE;
    can |= capture.room ? CAN_SELFTEST | CAN_PROBE | CAN_CAPTURE : 0;
    can &= run_wired() ? ~0u : ~(uint32_t)(CAN_LIVE | CAN_PROBE);
    can |= storage_fits() ? CAN_SAVE : 0;
    can |= (settings.config.loop ? CAN_GENERAL : 0) | (settings.config.tracker ? CAN_TRACK : 0);
    uint8_t *out = put16(put16(put16(put16(x->out, PROTOCOL_VERSION), FXHEKM_CORE_VERSION), MAX_PAYLOAD), can);
    out = put8(put8(out, !FXHEKM_FIXED_POINT), FXHEKM_STRUCTURE);
    out = put8(put8(put8(out, FXHEKM_REFERENCES), FXHEKM_MICROPHONES), FXHEKM_LOUDSPEAKERS);
    out = put8(put8(out, board->adc_bits), board->dac_bits);
    out = put8(out, (board->flags & 15u) | settings.flags | (FXHEKM_AUTOSTART ? FLAG_AUTOSTART : 0));
    out = put32(put32(put32(out, FXHEKM_SAMPLE_RATE_HZ), board->cpu_hz), capture.room);
    out = put64(put64(put32(out, (uint32_t)settings_built_limit()), FXHEKM_DESIGN_HASH), settings.hash);
    uint32_t length = 0;
    for (; length < MAX_NAME && board->board[length]; length++) {
        out[1 + length] = (uint8_t)board->board[length];
    }
    x->out = put8(out, length) + length;
    session.open = true;
    return ANSWER_OK;
}

static answer start(exchange *x)
{
    const uint8_t *in = x->in;
    const uint32_t probed = x->length > START_BYTES ? in[START_BYTES] : 0;
    const run_plan plan = {in[0], get16(in + 1), get32(in + 3), get32(in + 7), get32(in + 11), probed};
    return run_start(&plan);
}

static answer stop(exchange *x)
{
    (void)x;
    if (run_mode() != MODE_STOPPED) {
        run_stop(STOPPED_ON_REQUEST);
    }
    return ANSWER_OK;
}

static answer step(exchange *x)
{
    fxhekm_sample heard[FXHEKM_REFERENCES + FXHEKM_MICROPHONES], y[FXHEKM_LOUDSPEAKERS];
    if (x->length % sizeof heard || x->length / sizeof heard > MAX_PAYLOAD / sizeof y) {
        return ANSWER_MALFORMED;
    }
    for (uint32_t at = 0; at < x->length; at += (uint32_t)sizeof heard) {
        bytes_copy(heard, x->in + at, sizeof heard);
        run_step(heard, y);
        bytes_copy(x->out, y, sizeof y);
        x->out += sizeof y;
    }
    return ANSWER_OK;
}

static answer status(exchange *x)
{
    x->out = run_status(x->out);
    return ANSWER_OK;
}

/* Which of the settings a region holds. It is not below SETTINGS_REGIONS if the region holds none. */
static uint32_t setting_in(uint32_t index)
{
    if (index >= REGION_LATER_SETTINGS) {
        return index - REGION_LATER_SETTINGS + FIRST_SETTINGS;
    }
    return index < FIRST_SETTINGS ? index : SETTINGS_REGIONS;
}

static region region_of(uint32_t index)
{
    if (setting_in(index) < SETTINGS_REGIONS) {
        return settings_room(setting_in(index));
    }
    if (index == REGION_CAPTURE) {
        return (region){port_describe()->spare, capture.room * (uint32_t)sizeof(sample_row)};
    }
    if (index >= REGION_RUNNING_PARAMS && index <= REGION_RUNNING_FEEDBACK) {
        return run_learnt(index);
    }
    if (index == REGION_SAVED) {
        return storage_record();
    }
    return index == REGION_RUNNING_WEIGHTS ? run_weights() : (region){0, 0};
}

/* The only way from a request to an address. Null unless all `count` bytes lie inside the region. */
static uint8_t *locate(const uint8_t *span, uint32_t count)
{
    region found = region_of(span[0]);
    uint32_t offset = get32(span + 1);
    return offset < found.bytes && count <= found.bytes - offset ? found.start + offset : 0;
}

static answer read_region(exchange *x)
{
    uint32_t count = get16(x->in + SPAN_BYTES);
    const uint8_t *source = locate(x->in, count);
    if (!source || count > MAX_PAYLOAD) {
        return ANSWER_OUT_OF_RANGE;
    }
    if (x->in[0] != REGION_RUNNING_WEIGHTS) {
        bytes_copy(x->out, source, count);
    } else if ((get32(x->in + 1) | count) % sizeof(fxhekm_word)) {
        return ANSWER_MALFORMED;
    } else {
        for (uint32_t at = 0; at < count; at += (uint32_t)sizeof(fxhekm_word)) { /* whole words: they may be adapting */
            fxhekm_word weight = *(const volatile fxhekm_word *)(const void *)(source + at);
            bytes_copy(x->out + at, &weight, sizeof weight);
        }
    }
    x->out += count;
    return ANSWER_OK;
}

static answer write_region(exchange *x)
{
    uint32_t count = x->length - SPAN_BYTES;
    uint8_t *target = locate(x->in, count);
    bool setting = setting_in(x->in[0]) < SETTINGS_REGIONS;
    if (!target || !(setting || x->in[0] == REGION_CAPTURE)) {
        return ANSWER_OUT_OF_RANGE;
    }
    if (setting) {
        settings_edit();
    }
    bytes_copy(target, x->in + SPAN_BYTES, count);
    return ANSWER_OK;
}

static answer commit(exchange *x)
{
    answer result = settings_commit(get64(x->in));
    if (result != ANSWER_OK) {
        storage_load();
    }
    return result;
}

static answer save(exchange *x)
{
    (void)x;
    return !settings.checked ? ANSWER_INVALID : storage_save() ? ANSWER_OK : ANSWER_STORAGE;
}

static answer forget(exchange *x)
{
    (void)x;
    return storage_forget() ? ANSWER_OK : ANSWER_STORAGE;
}

static answer start_capture(exchange *x)
{
    x->out = put64(x->out, run_capture(get32(x->in)));
    return ANSWER_OK;
}

static answer fetch(exchange *x)
{
    bool recording = capture.wanted != 0; /* read first: a frame recorded after this is not missed */
    uint8_t *end = capture_take(x->out + 1, (MAX_PAYLOAD - 1) / sizeof(sample_row));
    put8(x->out, recording || capture.taken != capture.written);
    x->out = end;
    return ANSWER_OK;
}

static answer room(exchange *x)
{
    for (uint32_t k = 0; k < REGION_LATER_SETTINGS + SETTINGS_REGIONS - FIRST_SETTINGS; k++) {
        x->out = put32(x->out, region_of(k).bytes);
    }
    return ANSWER_OK;
}

static const struct {
    answer (*handler)(exchange *);
    uint16_t shortest, longest; /* payload */
    uint8_t modes;
} commands[] = {
    [COMMAND_HELLO] = {hello, 0, MAX_PAYLOAD, ANY_MODE}, /* whatever a later host adds, it gets our version */
    [COMMAND_START] = {start, START_BYTES, START_BYTES + 1, ANY_MODE},
    [COMMAND_STOP] = {stop, 0, 0, ANY_MODE},
    [COMMAND_STEP] = {step, 0, MAX_PAYLOAD, IN(MODE_LOCKSTEP)},
    [COMMAND_STATUS] = {status, 0, 0, ANY_MODE},
    [COMMAND_READ] = {read_region, SPAN_BYTES + 2, SPAN_BYTES + 2, ANY_MODE},
    [COMMAND_WRITE] = {write_region, SPAN_BYTES, MAX_PAYLOAD, IN(MODE_STOPPED)},
    [COMMAND_COMMIT] = {commit, 8, 8, IN(MODE_STOPPED)},
    [COMMAND_SAVE] = {save, 0, 0, IN(MODE_STOPPED)},
    [COMMAND_FORGET] = {forget, 0, 0, IN(MODE_STOPPED)},
    [COMMAND_CAPTURE] = {start_capture, 4, 4, IN(MODE_STOPPED) | IN(MODE_LIVE) | IN(MODE_PROBE)},
    [COMMAND_FETCH] = {fetch, 0, 0, ANY_MODE},
    [COMMAND_ROOM] = {room, 0, 0, ANY_MODE},
};

static answer dispatch(uint8_t command, exchange *x)
{
    if (!session.open && command != COMMAND_HELLO) {
        return ANSWER_NO_SESSION;
    }
    if (command >= sizeof commands / sizeof *commands || !commands[command].handler) {
        return ANSWER_UNKNOWN;
    }
    if (x->length < commands[command].shortest || x->length > commands[command].longest) {
        return ANSWER_MALFORMED;
    }
    return commands[command].modes & IN(run_mode()) ? commands[command].handler(x) : ANSWER_WRONG_MODE;
}

void commands_serve(const frame_request *request)
{
    bool repeated = session.open && request->sequence == session.sequence && request->crc == session.crc;
    if (repeated && request->command != COMMAND_HELLO) {
        frame_repeat();
        return;
    }
    exchange x = {request->payload, request->length, frame_payload()};
    answer result = dispatch(request->command, &x);
    session.sequence = request->sequence;
    session.crc = request->crc;
    frame_reply(request, result, (uint32_t)(x.out - frame_payload()));
}
