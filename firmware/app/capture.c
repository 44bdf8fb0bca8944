#include "capture.h"

#include "bytes.h"
#include "port.h"

capture_ring capture;

void capture_start(uint32_t count)
{
    const port_info *board = port_describe();
    capture.frames = board->spare;
    capture.room = board->spare_bytes / (uint32_t)sizeof(sample_row);
    capture.written = capture.taken = capture.write_at = capture.read_at = 0;
    capture.wanted = count;
}

uint8_t *capture_take(uint8_t *bytes, uint32_t count)
{
    for (; count && capture.taken != capture.written; count--) {
        EACH(c, 0, CHANNELS) {
            bytes = put16(bytes, (uint16_t)capture.frames[capture.read_at].at[c]);
        }
        capture.read_at = capture.read_at + 1 == capture.room ? 0 : capture.read_at + 1;
        capture.taken++;
    }
    return bytes;
}
