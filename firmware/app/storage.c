/* A save never touches the slot with the newest whole record, and a record counts only once its CRC, which is written
 * last, is right. */
#include "storage.h"

#include "bytes.h"
#include "port.h"
#include "settings.h"

#define MAGIC 0x43485846u /* "FXHC" */
#define FORMAT 2u /* format 1 ends after the first settings; in 2 each later one follows, behind its size */
#define SIZE_BYTES 4u
#define NO_SLOT 2u
#define CRC_BYTES 4u

/* Offsets. Every later format keeps the first four fields, and the CRC at the end. */
enum { AT_MAGIC = 0, AT_FORMAT = 4, AT_GENERATION = 8, AT_LENGTH = 12, AT_BUILT = 16, AT_HASH = 24, AT_SIZES = 32 };
#define HEAD_BYTES (AT_SIZES + SIZE_BYTES * FIRST_SETTINGS)

typedef struct {
    uint32_t slot, written, crc;
    bool failed;
    uint8_t page[PORT_STORAGE_PAGE] __attribute__((aligned(4)));
} writer;

static region record_found; /* kept, since checking the slots' CRCs takes too long to do for each request */

bool storage_fits(void)
{
    uint32_t bytes = AT_SIZES + CRC_BYTES;
    for (uint32_t k = 0; k < SETTINGS_REGIONS; k++) {
        bytes += SIZE_BYTES + settings_room(k).bytes;
    }
    return bytes <= port_describe()->slot_bytes / PORT_STORAGE_PAGE * PORT_STORAGE_PAGE;
}

static bool whole(uint32_t slot)
{
    uint32_t room = port_describe()->slot_bytes;
    if (room < PORT_STORAGE_PAGE) {
        return false;
    }
    const uint8_t *record = port_storage(slot);
    uint32_t length = get32(record + AT_LENGTH);
    return get32(record + AT_MAGIC) == MAGIC && length >= AT_BUILT && length <= room - CRC_BYTES &&
           get32(record + length) == bytes_crc(0, record, length);
}

static uint32_t generation(uint32_t slot) { return get32(port_storage(slot) + AT_GENERATION); }

static uint32_t newest(void)
{
    bool first = whole(0), second = whole(1);
    uint32_t slot = first && second ? generation(1) - generation(0) < 0x80000000u : first ? 0 : second ? 1 : NO_SLOT;
    const uint8_t *record = slot == NO_SLOT ? 0 : port_storage(slot);
    record_found = (region){(uint8_t *)(uintptr_t)record, record ? get32(record + AT_LENGTH) : 0};
    return slot;
}

region storage_record(void) { return record_found; }

static bool adopt(const uint8_t *record)
{
    uint32_t length = get32(record + AT_LENGTH), at = HEAD_BYTES, format = get32(record + AT_FORMAT);
    if (!format || format > FORMAT || length < HEAD_BYTES || get64(record + AT_BUILT) != FXHEKM_DESIGN_HASH) {
        return false;
    }
    for (uint32_t k = 0; k < SETTINGS_REGIONS; k++) {
        region room = settings_room(k);
        uint32_t bytes = 0;
        if (k < FIRST_SETTINGS) {
            bytes = get32(record + AT_SIZES + SIZE_BYTES * k);
        } else if (length - at >= SIZE_BYTES) {
            bytes = get32(record + at);
            at += SIZE_BYTES;
        }
        if (bytes > room.bytes || bytes > length - at) {
            return false;
        }
        bytes_copy(room.start, record + at, bytes);
        bytes_fill(room.start + bytes, 0, room.bytes - bytes); /* params appended since then mean "as before" at 0 */
        at += bytes;
    }
    return settings_commit(get64(record + AT_HASH)) == ANSWER_OK;
}

void storage_load(void)
{
    settings_use_built();
    uint32_t slot = newest();
    if (slot == NO_SLOT) {
        return;
    }
    if (adopt(port_storage(slot))) {
        settings.flags = FLAG_SAVED;
    } else {
        settings_use_built();
        settings.flags = FLAG_SAVED_IGNORED;
    }
}

static void emit(writer *w, const uint8_t *bytes, uint32_t count)
{
    w->crc = bytes_crc(w->crc, bytes, count);
    while (count-- && !w->failed) {
        w->page[w->written++ % PORT_STORAGE_PAGE] = *bytes++;
        if (w->written % PORT_STORAGE_PAGE == 0) {
            w->failed = !port_storage_program(w->slot, w->written - PORT_STORAGE_PAGE, w->page);
        }
    }
}

bool storage_save(void)
{
    uint32_t before = newest(), length = AT_SIZES;
    uint8_t head[AT_SIZES + SIZE_BYTES * SETTINGS_REGIONS];
    for (uint32_t k = 0; k < SETTINGS_REGIONS; k++) {
        put32(head + AT_SIZES + SIZE_BYTES * k, settings_used(k));
        length += SIZE_BYTES + settings_used(k);
    }
    put32(head + AT_MAGIC, MAGIC);
    put32(head + AT_FORMAT, FORMAT);
    put32(head + AT_GENERATION, before == NO_SLOT ? 1 : generation(before) + 1);
    put32(head + AT_LENGTH, length);
    put64(head + AT_BUILT, FXHEKM_DESIGN_HASH);
    put64(head + AT_HASH, settings.hash);

    writer w;
    w.slot = before == 0;
    w.written = w.crc = 0;
    w.failed = !storage_fits() || !port_storage_erase(w.slot);
    emit(&w, head, HEAD_BYTES);
    for (uint32_t k = 0; k < SETTINGS_REGIONS; k++) {
        emit(&w, head + AT_SIZES + SIZE_BYTES * k, k < FIRST_SETTINGS ? 0 : SIZE_BYTES);
        emit(&w, settings_room(k).start, settings_used(k));
    }
    uint8_t crc[CRC_BYTES];
    put32(crc, w.crc);
    emit(&w, crc, CRC_BYTES);
    static const uint8_t erased = 0xFF;
    while (w.written % PORT_STORAGE_PAGE && !w.failed) {
        emit(&w, &erased, 1);
    }
    if (w.failed || newest() != w.slot) {
        return false;
    }
    settings.flags = FLAG_SAVED;
    return true;
}

bool storage_forget(void)
{
    /* The older record goes first, or a power cut between the two would bring it back. */
    uint32_t slot = newest();
    bool erased = slot == NO_SLOT || (port_storage_erase(!slot) && port_storage_erase(slot));
    storage_load();
    return erased && !settings.flags;
}
