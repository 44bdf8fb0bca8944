#include "frame.h"

#include "bytes.h"
#include "port.h"

#define REQUEST_HEAD 2u
#define REPLY_HEAD 3u
#define CRC_BYTES 4u
#define FULL_BLOCK 255u /* the COBS code of a block that no zero follows */
#define MAX_REPLY (REPLY_HEAD + MAX_PAYLOAD + CRC_BYTES)

static uint8_t packet[REQUEST_HEAD + MAX_PAYLOAD + CRC_BYTES];
static uint8_t reply[MAX_REPLY];
static uint8_t encoded[MAX_REPLY + MAX_REPLY / (FULL_BLOCK - 1) + 4];

static struct {
    uint32_t length; /* decoded so far; one more than the packet holds marks a frame as too long */
    uint32_t code;   /* of the present block; 0 between frames */
    uint32_t left;   /* bytes of that block still to come */
} in;

static struct {
    const uint8_t *next, *end;
    uint32_t reply_length; /* as encoded */
    uint32_t unsealed;     /* the length of a reply that is still to be encoded, or 0 */
} out;

void frame_start(void)
{
    in.length = in.code = in.left = out.reply_length = out.unsealed = 0;
    out.next = out.end = encoded;
}

static inline void append(uint8_t byte)
{
    if (in.length < sizeof packet) {
        packet[in.length++] = byte;
    } else {
        in.length = sizeof packet + 1;
    }
}

static inline void decode(uint8_t byte)
{
    if (in.left) {
        append(byte);
        in.left--;
        return;
    }
    if (in.code && in.code != FULL_BLOCK) {
        append(0);
    }
    in.code = byte;
    in.left = byte - 1u;
}

static const frame_request *finish(void)
{
    static frame_request request;
    uint32_t length = in.length;
    bool whole = !in.left && length >= REQUEST_HEAD + CRC_BYTES && length <= sizeof packet;
    in.length = in.code = in.left = 0;
    if (whole) {
        length -= CRC_BYTES;
        request.crc = get32(packet + length);
        if (request.crc == bytes_crc(0, packet, length)) {
            request.command = packet[0];
            request.sequence = packet[1];
            request.payload = packet + REQUEST_HEAD;
            request.length = length - REQUEST_HEAD;
            return request.command & REPLY_BIT ? 0 : &request; /* a line that echoes must not keep us talking */
        }
    }
    if (length) {
        static const uint8_t empty_packet[] = {1, 0}; /* asks for the request again, sooner than a time-out */
        out.next = empty_packet;
        out.end = empty_packet + sizeof empty_packet;
    }
    return 0;
}

bool frame_receive(const frame_request **request)
{
    *request = 0;
    for (uint32_t count = 0; count < sizeof encoded; count++) {
        int byte = port_serial_read();
        if (byte < 0) {
            return count != 0;
        }
        if (!byte) {
            *request = finish();
            break;
        }
        decode((uint8_t)byte);
    }
    return true;
}

uint8_t *frame_payload(void) { return reply + REPLY_HEAD; }

void frame_reply(const frame_request *request, answer result, uint32_t length)
{
    put8(put8(put8(reply, request->command | REPLY_BIT), request->sequence), result);
    out.unsealed = REPLY_HEAD + length;
}

/* Apart from frame_reply(), which a port may call where time is short. */
static void seal(uint32_t length)
{
    put32(reply + length, bytes_crc(0, reply, length));
    length += CRC_BYTES;

    /* The zero in front ends any noise before the frame. With two behind, the loss of one costs no time-out. */
    uint8_t *code = put8(encoded, 0), *next = code + 1;
    for (uint32_t k = 0; k < length; k++) {
        if (reply[k]) {
            *next++ = reply[k];
        }
        if (!reply[k] || (uint32_t)(next - code) == FULL_BLOCK) {
            *code = (uint8_t)(next - code);
            code = next++;
        }
    }
    *code = (uint8_t)(next - code);
    out.reply_length = (uint32_t)(put16(next, 0) - encoded);
    frame_repeat();
}

void frame_repeat(void)
{
    out.next = encoded;
    out.end = encoded + out.reply_length;
}

bool frame_sending(void)
{
    if (out.unsealed) {
        seal(out.unsealed);
        out.unsealed = 0;
    }
    while (out.next != out.end && port_serial_write(*out.next)) {
        out.next++;
    }
    return out.next != out.end;
}
