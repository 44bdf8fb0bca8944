// QEMU loads the whole program into RAM, so there is nothing to copy or clear.
#include <Arduino.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))
enum : uint32_t { DATA = 0x40004000, STATE = DATA + 4, CONTROL = DATA + 8, CLEAR = DATA + 12, DIVIDER = DATA + 16 };
enum : uint32_t { SYSTICK = 0xE000E010, NVIC_ENABLE = 0xE000E100, CPACR = 0xE000ED88 };

Uart Serial;
static void (*on_tick)();

void Uart::begin(unsigned long baud)
{
    REGISTER(DIVIDER) = 25000000 / baud;
    REGISTER(CONTROL) = 1 | 2 | 8; // send, receive, and interrupt on receiving
    REGISTER(NVIC_ENABLE) = 1;
    uint32_t stale = REGISTER(DATA); // only a read makes QEMU look for bytes that were sent before now
    (void)stale;
}

int Uart::read()
{
    asm volatile("cpsid i");
    if (!(REGISTER(STATE) & 2)) {
        asm volatile("wfi"); // or QEMU would keep a core of this computer busy
    }
    asm volatile("cpsie i" ::: "memory");
    return REGISTER(STATE) & 2 ? (int)REGISTER(DATA) : -1;
}

size_t Uart::write(uint8_t byte)
{
    while (REGISTER(STATE) & 1) {
    }
    REGISTER(DATA) = byte;
    return 1;
}

void every(uint32_t cycles, void (*handler)())
{
    on_tick = handler;
    REGISTER(SYSTICK + 4) = cycles - 1;
    REGISTER(SYSTICK) = 7;
}

extern "C" void start()
{
    REGISTER(CPACR) = 0xF << 20;
    asm volatile("dsb; isb" ::: "memory");
    for (setup();;) {
        loop();
    }
}

static void tick() { on_tick(); }
static void received() { REGISTER(CLEAR) = 2; }

extern "C" __attribute__((section(".vectors"))) void (*const vectors[])() = {
    (void (*)())0x20400000, start, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, tick, received,
};
