// A Teensy 4.0 or 4.1 with the audio shield. docs/boards/teensy.md gives the wiring and the delay.
//
// LINE IN: the reference on the left and the error microphone on the right; with no reference, that is on the left.
// LINE OUT and the headphone socket: the first loudspeaker on the left.
#include <Audio.h>
#include <fxhekm_agent.h>
#include <fxhekm_target.h>

constexpr int BLOCK = AUDIO_BLOCK_SAMPLES;
static_assert(BLOCK == FXHEKM_BLOCK_SAMPLES,
              "The design needs board = \"teensy4\", and the whole build -DAUDIO_BLOCK_SAMPLES=16 (its block_samples).");
static_assert(AUDIO_SAMPLE_RATE_EXACT == FXHEKM_SAMPLE_RATE_HZ, "The design needs sample_rate = 44100.");
static_assert(FXHEKM_INPUT_CHANNELS <= 2 && FXHEKM_OUTPUT_CHANNELS <= 2, "The shield has two inputs and two outputs.");

class Canceller : public AudioStream {
public:
    Canceller() : AudioStream(2, queue) {}

private:
    audio_block_t *queue[2];

    void update() override
    {
        int16_t inputs[BLOCK][FXHEKM_INPUT_CHANNELS] = {}, outputs[BLOCK][FXHEKM_OUTPUT_CHANNELS];
        for (int channel = 0; channel < 2; channel++) {
            audio_block_t *block = receiveReadOnly(channel);
            if (!block) {
                fxhekm_agent_dropout();
                continue;
            }
            for (int n = 0; n < BLOCK && channel < FXHEKM_INPUT_CHANNELS; n++) inputs[n][channel] = block->data[n];
            release(block);
        }
        fxhekm_agent_block(inputs[0], outputs[0], BLOCK);
        for (int channel = 0; channel < FXHEKM_OUTPUT_CHANNELS; channel++) {
            if (audio_block_t *block = allocate()) {
                for (int n = 0; n < BLOCK; n++) block->data[n] = outputs[n][channel];
                transmit(block, channel);
                release(block);
            }
        }
    }
};

// They are updated in this order. Any other adds a block of delay.
AudioInputI2S microphones;
Canceller canceller;
AudioOutputI2S loudspeakers;
AudioConnection left_in(microphones, 0, canceller, 0), right_in(microphones, 1, canceller, 1);
AudioConnection left_out(canceller, 0, loudspeakers, 0), right_out(canceller, 1, loudspeakers, 1);
AudioControlSGTL5000 codec;
DMAMEM uint32_t spare[100000];

void setup()
{
    AudioMemory(12);
    codec.enable();
    codec.inputSelect(AUDIO_INPUT_LINEIN);
    codec.volume(0.3f);

    fxhekm_board board = {};
    board.read = [] { return Serial.read(); };
    board.write = [](uint8_t byte) { return Serial.write(byte) == 1; };
    board.name = FXHEKM_BOARD_NAME;
    board.sample_rate_hz = AUDIO_SAMPLE_RATE_EXACT;
    board.spare = spare;
    board.spare_bytes = sizeof spare;
    board.cycles = []() -> uint32_t { return ARM_DWT_CYCCNT; };
    board.cycles_hz = F_CPU_ACTUAL;
    fxhekm_agent_begin(&board);
}

void loop()
{
    fxhekm_agent_poll();
}
