/* The library's agent on the standard input and output of an emulator: Linux's calls, or Arm's semihosting. */
#include "fxhekm_agent.h"

#if defined(__arm__)

static long host(long operation, long a, long b, long c)
{
    const long block[] = {a, b, c};
    register long r0 __asm__("r0") = operation;
    register const long *r1 __asm__("r1") = block;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static long transfer(long out, uint8_t *bytes, long count)
{
    static long handles[2];
    if (!handles[out]) {
        handles[out] = host(1, (long)":tt", 4 * out, 3);
    }
    return count - host(6 - out, handles[out], (long)bytes, count);
}

void _start(void);
__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {(void (*)(void))0x10200000, _start};

#else

#if defined(__riscv)
#define REGISTER(n, arm) __asm__("a" #n)
#define CALL "ecall"
#else
#define REGISTER(n, arm) __asm__("x" #arm)
#define CALL "svc 0"
#endif

static long transfer(long out, uint8_t *bytes, long count)
{
    register long number REGISTER(7, 8) = 63 + out, first REGISTER(0, 0) = out, third REGISTER(2, 2) = count;
    register uint8_t *second REGISTER(1, 1) = bytes;
    __asm__ volatile(CALL : "+r"(first) : "r"(number), "r"(second), "r"(third) : "memory");
    return first;
}

#endif

static uint8_t received[512], unsent[512];
static long received_count, taken, unsent_count;

static int read_byte(void)
{
    if (taken >= received_count) {
        for (long sent = 0; sent < unsent_count;) {
            sent += transfer(1, unsent + sent, unsent_count - sent);
        }
        taken = unsent_count = 0;
        received_count = transfer(0, received, sizeof received);
    }
    return taken < received_count ? received[taken++] : -1;
}

static bool write_byte(uint8_t byte)
{
    unsent[unsent_count++] = byte;
    return true;
}

void _start(void)
{
#if defined(__arm__)
    *(volatile uint32_t *)0xE000ED88 = 0xFu << 20; /* the FPU on */
    __asm__ volatile("dsb; isb" ::: "memory");
#endif
    static const fxhekm_board board = {.read = read_byte, .write = write_byte};
    for (fxhekm_agent_begin(&board);;) {
        fxhekm_agent_poll();
    }
}
