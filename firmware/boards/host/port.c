/* The port for this computer. It has no clock: a sample runs when the main loop is idle, and costs no cycles. */
#include "port.h"

#include "app.h"
#include "samples.h"

#pragma GCC visibility push(default) /* the rest is hidden, so that no name of the host program can stand in for it */
#include "host.h"
#pragma GCC visibility pop

static const host_world *world;
static port_info info;
static bool sampling, converting;
static sample_row row;
static int turn; /* the channel that the next call is for */

static struct {
    const uint8_t *received;
    uint8_t *sent;
    uint32_t count, read, room, written;
} serial;

void host_boot(const host_world *given)
{
    world = given;
    info = (port_info){"host", 0, PORT_ALL_CHANNELS, world->slot_bytes, world->adc_bits, world->dac_bits, world->spare, world->spare_bytes};
    app_start();
}

uint32_t host_run(const uint8_t *received, uint32_t count, uint8_t *sent, uint32_t room, uint32_t samples)
{
    serial.received = received;
    serial.sent = sent;
    serial.count = count;
    serial.room = room;
    serial.read = serial.written = 0;
    for (;;) {
        while (app_poll()) {
        }
        if (!sampling || !samples--) {
            return serial.written;
        }
        turn = 0;
        if (converting) {
            world->reference(row.at + AT_X, FXHEKM_REFERENCES);
        }
        app_sample();
    }
}

bool host_sampling(void) { return sampling; }

const port_info *port_describe(void) { return &info; }

int port_serial_read(void) { return serial.read < serial.count ? serial.received[serial.read++] : -1; }

bool port_serial_write(uint8_t byte)
{
    if (serial.written < serial.room) {
        serial.sent[serial.written++] = byte;
    }
    return true;
}

void port_idle(void) {}

uint32_t port_sampling_start(uint32_t rate_hz, bool converters)
{
    (void)rate_hz;
    if (converters) {
        world->restart();
    }
    sampling = true;
    converting = converters;
    return 1;
}

void port_sampling_stop(void) { sampling = false; }

int16_t port_read_reference(void) { return row.at[turn++]; }
void port_write_output(int16_t y) { row.at[turn++] = y; }

int16_t port_read_error(void)
{
    if (turn == AT_E) {
        world->error(row.at + AT_Y, FXHEKM_LOUDSPEAKERS, row.at + AT_E, FXHEKM_MICROPHONES);
    }
    return row.at[turn++];
}

uint32_t port_sample_cycles(void) { return 0; }
bool port_sample_overran(void) { return false; }

void port_lock(void) {}
void port_unlock(void) {}
void port_watchdog_start(void) {}
void port_watchdog_feed(void) {}

const uint8_t *port_storage(uint32_t slot) { return world->flash + slot * world->slot_bytes; }
bool port_storage_erase(uint32_t slot) { return world->erase(slot); }

bool port_storage_program(uint32_t slot, uint32_t offset, const uint8_t page[PORT_STORAGE_PAGE])
{
    return world->program(slot, offset, page);
}
