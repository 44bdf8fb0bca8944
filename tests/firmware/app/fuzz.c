/* A libFuzzer target: the application on a port that checks the guarantees in docs/reference/protocol.md.
 * fuzz.py builds it.
 *
 * An input is a list of steps, each an operation byte, a length byte and that many bytes of data. Some operations add a
 * right CRC, or the fuzzer would never get past it. The framing and the CRC here share no code with the firmware's. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "app.h"
#include "fxhekm_coeffs.h"
#include "port.h"
#include "protocol.h"

enum { RAW, PACKET, LONG_PACKET, SAMPLES, RESET, FLASH, RECORD, TROUBLE, OPERATIONS };
enum { OVERRUNS = 1, NO_TIMER = 2, BAD_FLASH = 4, SLOW_SERIAL = 8 };

#define SLOT_BYTES 4096u
#define SPARE_BYTES 604u
#define CHECK(promise) ((promise) ? (void)0 : (fprintf(stderr, "Broken promise: %s\n", #promise), abort()))

static uint32_t spare[SPARE_BYTES / 4];
static uint8_t slot_0[SLOT_BYTES], slot_1[SLOT_BYTES], *const slots[] = {slot_0, slot_1};
static const port_info info = {"fuzz", 1000000, FXHEKM_MICROPHONES > 1 ? PORT_ALL_CHANNELS : 0, SLOT_BYTES, 12, 12, spare, SPARE_BYTES};

static struct {
    const uint8_t *in;
    size_t in_left, sent;
    uint8_t out[300], trouble;
    bool sampling, locked, refused;
    int16_t x, e;
} board;

static uint32_t crc32(const uint8_t *data, size_t count)
{
    static uint32_t table[256];
    for (uint32_t byte = 0; !table[255]; byte++) {
        uint32_t value = byte;
        for (int bit = 0; bit < 8; bit++) {
            value = value >> 1 ^ (value & 1 ? 0xEDB88320u : 0);
        }
        table[byte] = value;
    }
    uint32_t crc = ~0u;
    while (count--) {
        crc = crc >> 8 ^ table[(crc ^ *data++) & 255];
    }
    return ~crc;
}

static void check_output(double y) { CHECK(y >= -fxhekm_design.params.output_limit && y <= fxhekm_design.params.output_limit); }

static void check_reply(const uint8_t *encoded, size_t count)
{
    uint8_t packet[sizeof board.out];
    size_t length = 0;
    for (size_t at = 0; at < count; at += encoded[at]) {
        size_t run = encoded[at] - 1u;
        CHECK(at + run < count);
        memcpy(packet + length, encoded + at + 1, run);
        length += run;
        if (run < 254 && at + run + 1 < count) {
            packet[length++] = 0;
        }
    }
    if (!length) {
        return;
    }
    CHECK(length >= 7 && length <= 7 + MAX_PAYLOAD && packet[0] & REPLY_BIT);
    uint32_t crc = crc32(packet, length - 4);
    CHECK(!memcmp(&crc, packet + length - 4, 4));
    for (size_t at = 3; packet[0] == (COMMAND_STEP | REPLY_BIT) && at < length - 4; at += sizeof(fxhekm_sample)) {
        fxhekm_sample y;
        memcpy(&y, packet + at, sizeof y);
        check_output(y * (FXHEKM_FIXED_POINT ? 1.0 : 32768.0));
    }
}

const port_info *port_describe(void) { return &info; }
int port_serial_read(void) { return board.in_left ? (board.in_left--, *board.in++) : -1; }

bool port_serial_write(uint8_t byte)
{
    board.refused = board.trouble & SLOW_SERIAL && !board.refused;
    if (!board.refused && byte) {
        CHECK(board.sent < sizeof board.out);
        board.out[board.sent++] = byte;
    } else if (!board.refused) {
        check_reply(board.out, board.sent);
        board.sent = 0;
    }
    return !board.refused;
}

uint32_t port_sampling_start(uint32_t rate_hz, bool converters)
{
    (void)converters;
    board.sampling = !(board.trouble & NO_TIMER);
    return board.sampling ? info.cpu_hz / rate_hz : 0;
}

void port_sampling_stop(void) { board.sampling = false; }
int16_t port_read_reference(void) { return board.x; }
void port_write_output(int16_t y) { check_output(y); }
int16_t port_read_error(void) { return board.e; }
uint32_t port_sample_cycles(void) { return (uint16_t)board.x; }
bool port_sample_overran(void) { return board.trouble & OVERRUNS; }
void port_lock(void) { CHECK(!board.locked), board.locked = true; }
void port_unlock(void) { CHECK(board.locked), board.locked = false; }
void port_idle(void) {}
void port_watchdog_start(void) {}
void port_watchdog_feed(void) {}
const uint8_t *port_storage(uint32_t slot) { return slots[slot]; }

bool port_storage_erase(uint32_t slot)
{
    CHECK(!board.sampling);
    memset(slots[slot], 0xFF, SLOT_BYTES);
    return true;
}

bool port_storage_program(uint32_t slot, uint32_t offset, const uint8_t page[PORT_STORAGE_PAGE])
{
    CHECK(!board.sampling && offset % PORT_STORAGE_PAGE == 0);
    memcpy(slots[slot] + offset, page, PORT_STORAGE_PAGE);
    return !(board.trouble & BAD_FLASH);
}

static void deliver(const uint8_t *bytes, size_t count)
{
    board.in = bytes;
    board.in_left = count;
    for (size_t polls = 0; app_poll(); polls++) {
        CHECK(polls < 300 * (count + 1)); /* no input keeps it busy for ever */
    }
    CHECK(!board.in_left && !board.locked);
}

/* `data`, then `padding` more bytes, then their CRC, as a frame. */
static void deliver_packet(const uint8_t *data, size_t count, size_t padding)
{
    uint8_t packet[520], wire[530] = {0};
    memcpy(packet, data, count);
    memset(packet + count, 0x5A, padding);
    count += padding;
    uint32_t crc = crc32(packet, count);
    memcpy(packet + count, &crc, 4);
    size_t code = 1, next = 2;
    for (size_t k = 0; k < count + 4; k++) {
        if (packet[k]) {
            wire[next++] = packet[k];
        }
        if (!packet[k] || next - code == 255) {
            wire[code] = (uint8_t)(next - code);
            code = next++;
        }
    }
    wire[code] = (uint8_t)(next - code);
    deliver(wire, next + 1);
}

/* Overwrite part of a slot. With `sealed`, mend the record's CRC afterwards. */
static void damage_flash(const uint8_t *data, size_t count, bool sealed)
{
    if (count < 2) {
        return;
    }
    uint8_t *slot = slots[data[1] >> 7];
    uint32_t at = (data[0] | (uint32_t)data[1] << 8) % (SLOT_BYTES - 256), length;
    memcpy(slot + at, data + 2, count - 2);
    memcpy(&length, slot + 12, 4);
    if (sealed && length <= SLOT_BYTES - 4) {
        uint32_t crc = crc32(slot, length);
        memcpy(slot + length, &crc, 4);
    }
}

static void boot(void)
{
    memset(&board, 0, sizeof board);
    app_start();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    memset(slot_0, 0xFF, SLOT_BYTES);
    memset(slot_1, 0xFF, SLOT_BYTES);
    memset(spare, 0xA5, sizeof spare);
    boot();
    while (size >= 2) {
        int operation = data[0] % OPERATIONS;
        size_t count = data[1] < size - 2 ? data[1] : size - 2;
        data += 2;
        if (operation == RAW) {
            deliver(data, count);
        } else if (operation == PACKET || operation == LONG_PACKET) {
            deliver_packet(data, count, operation == PACKET ? 0 : 250);
        } else if (operation == SAMPLES) {
            for (size_t at = 0; at + 4 <= count && board.sampling; at++) { /* overlapping, for more of them */
                memcpy(&board.x, data + at, 2);
                memcpy(&board.e, data + at + 2, 2);
                app_sample();
                deliver(data, 0);
            }
        } else if (operation == RESET) {
            boot();
        } else if (operation == TROUBLE) {
            board.trouble = count ? data[0] : 0;
        } else {
            damage_flash(data, count, operation == RECORD);
        }
        data += count;
        size -= count + 2;
    }
    return 0;
}
