// Proves that any 32-bit Arduino computes what was simulated. It needs no wiring, and makes no sound.
//
//   fxhekm hil DESIGN --port PORT
#include <fxhekm_agent.h>
#include <fxhekm_target.h>

void setup()
{
    Serial.begin(FXHEKM_SERIAL_BAUD);

    fxhekm_board board = {};
    board.read = [] { return (int)Serial.read(); };
    board.write = [](uint8_t byte) { return Serial.write(byte) == 1; };
    board.name = FXHEKM_BOARD_NAME;
    fxhekm_agent_begin(&board);
}

void loop()
{
    fxhekm_agent_poll();
}
