#pragma once
#include <stddef.h>
#include <stdint.h>

struct Uart {
    void begin(unsigned long baud);
    int read();
    size_t write(uint8_t byte);
};
extern Uart Serial;

void setup();
void loop();
/* Call `handler` from the SysTick interrupt. */
void every(uint32_t cycles, void (*handler)());
