// Blocks from an interrupt, as on a Teensy. The error microphone hears a tone, and the loudspeaker two blocks later.
#include <fxhekm_agent.h>
#include <fxhekm_target.h>

constexpr int BLOCK = FXHEKM_BLOCK_SAMPLES;
int settings, capture, app_main; // the agent has things of its own by these names

void on_block()
{
    static int16_t inputs[BLOCK][2], outputs[2][BLOCK];
    static int blocks, phase;
    int16_t *oldest = outputs[blocks++ % 2];
    for (int n = 0; n < BLOCK; n++) {
        inputs[n][0] = (int16_t)(phase++ % 24 * 300 - 3450);
        inputs[n][1] = (int16_t)(inputs[n][0] - oldest[n]);
    }
    fxhekm_agent_block(inputs[0], oldest, BLOCK);
}

void setup()
{
    static uint32_t spare[8192];
    Serial.begin(FXHEKM_SERIAL_BAUD);
    fxhekm_board board = {};
    board.read = [] { return Serial.read(); };
    board.write = [](uint8_t byte) { return Serial.write(byte) == 1; };
    board.sample_rate_hz = FXHEKM_SAMPLE_RATE_HZ;
    board.spare = spare;
    board.spare_bytes = sizeof spare;
    fxhekm_agent_begin(&board);
    every(25000, on_block); // each millisecond, which is sooner than real time
}

void loop() { fxhekm_agent_poll(); }
