/* The library in a program for Linux or macOS, with a pseudo-terminal for its serial port and a thread for its audio
 * callback. It prints the name to give to --port. Enter switches the noise off and on, and Ctrl-D ends it.
 * A file named on the command line keeps the calibration. */
#define _XOPEN_SOURCE 700
#define _DEFAULT_SOURCE
#define _DARWIN_C_SOURCE

#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include <fxhekm_agent.h>
#include <fxhekm_target.h>

#include "rig.h"

#define BLOCK FXHEKM_BLOCK_SAMPLES
#define SLOT_BYTES (1u << 20)
#ifndef SPEED
#define SPEED 1 /* times real time */
#endif

_Static_assert(BLOCK > 0, "Set target.board to library and target.block_samples to 32, say, and generate again.");

static int terminal;
static uint8_t unsent[512], *stored;
static size_t unsent_count;
static atomic_bool noise_on = true;

static int read_byte(void)
{
    uint8_t byte;
    return read(terminal, &byte, 1) == 1 ? byte : -1;
}

static bool write_byte(uint8_t byte)
{
    if (unsent_count == sizeof unsent) {
        return false;
    }
    unsent[unsent_count++] = byte;
    return true;
}

static bool erase(uint32_t slot) { return memset(stored + slot * SLOT_BYTES, 0xFF, SLOT_BYTES); }

static bool program(uint32_t slot, uint32_t offset, const uint8_t *page)
{
    return memcpy(stored + slot * SLOT_BYTES + offset, page, FXHEKM_STORAGE_PAGE);
}

/* As a driver would: a block is worked on while the one before it plays, and the one after it is recorded. */
static void *audio_thread(void *unused)
{
    static int16_t inputs[BLOCK * FXHEKM_INPUT_CHANNELS], outputs[2][BLOCK * FXHEKM_OUTPUT_CHANNELS];
    const long long period_ns = 1000000000ll * BLOCK / FXHEKM_SAMPLE_RATE_HZ / SPEED;
    struct timespec start, now;
    clock_gettime(CLOCK_MONOTONIC, &start);
    for (long long block = 0;; block++) {
        rig_exchange(outputs[block % 2], inputs, BLOCK, noise_on);
        fxhekm_agent_block(inputs, outputs[block % 2], BLOCK);
        clock_gettime(CLOCK_MONOTONIC, &now);
        long long early_ns = block * period_ns - (now.tv_sec - start.tv_sec) * 1000000000ll - (now.tv_nsec - start.tv_nsec);
        if (early_ns > 0) {
            nanosleep(&(struct timespec){(time_t)(early_ns / 1000000000), (long)(early_ns % 1000000000)}, NULL);
        }
    }
    return unused;
}

static void check(bool succeeded, const char *what)
{
    if (!succeeded) {
        perror(what);
        exit(EXIT_FAILURE);
    }
}

static void open_terminal(void)
{
    terminal = posix_openpt(O_RDWR | O_NOCTTY);
    check(terminal >= 0 && !grantpt(terminal) && !unlockpt(terminal), "pseudo-terminal");
    struct termios modes;
    int far_end = open(ptsname(terminal), O_RDWR | O_NOCTTY); /* held open, so that hosts may come and go */
    check(far_end >= 0 && !tcgetattr(far_end, &modes), "pseudo-terminal");
    cfmakeraw(&modes);
    check(!tcsetattr(far_end, TCSANOW, &modes) && !fcntl(terminal, F_SETFL, O_NONBLOCK), "pseudo-terminal");
}

int main(int count, char **arguments)
{
    static uint32_t spare[1 << 20];
    fxhekm_board board = {
        .read = read_byte,
        .write = write_byte,
        .name = "desktop",
        .sample_rate_hz = FXHEKM_SAMPLE_RATE_HZ,
        .spare = spare,
        .spare_bytes = sizeof spare,
    };
    if (count > 1) {
        int file = open(arguments[1], O_RDWR | O_CREAT, 0644);
        off_t size = lseek(file, 0, SEEK_END);
        check(size == 2 * SLOT_BYTES || (size == 0 && !ftruncate(file, 2 * SLOT_BYTES)), "not a calibration file");
        stored = mmap(NULL, 2 * SLOT_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
        check(stored != MAP_FAILED, arguments[1]);
        board.storage = stored;
        board.slot_bytes = SLOT_BYTES;
        board.erase = erase;
        board.program = program;
    }
    open_terminal();
    fxhekm_agent_begin(&board);
    pthread_t audio;
    check(!pthread_create(&audio, NULL, audio_thread, NULL), "audio thread");
    setvbuf(stdout, NULL, _IOLBF, 0);
    puts(ptsname(terminal));

    for (;;) {
        bool busy = fxhekm_agent_poll();
        if (unsent_count && write(terminal, unsent, unsent_count) < 0) {
            perror("pseudo-terminal"); /* the host will ask again */
        }
        unsent_count = 0;
        struct pollfd watched[] = {{STDIN_FILENO, POLLIN, 0}, {terminal, POLLIN, 0}};
        char line[80];
        if (!busy && poll(watched, 2, fxhekm_agent_sampling() ? 1 : 100) > 0 && watched[0].revents) {
            if (read(STDIN_FILENO, line, sizeof line) <= 0) {
                return EXIT_SUCCESS;
            }
            noise_on = !noise_on;
            puts(noise_on ? "The noise is on." : "The noise is off.");
        }
    }
}
