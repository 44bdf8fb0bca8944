// An ESP32 or ESP32-S3 (Arduino core 3) with INMP441 microphones and a MAX98357A amplifier, all on one I2S port.
// docs/boards/esp32.md gives the wiring and the delay.
#include <driver/i2s_std.h>
#include <esp_cpu.h>
#include <fxhekm_agent.h>
#include <fxhekm_target.h>

constexpr gpio_num_t BCLK = GPIO_NUM_18, WS = GPIO_NUM_21, FROM_MICROPHONES = GPIO_NUM_4, TO_AMPLIFIER = GPIO_NUM_13;
constexpr int BLOCK = FXHEKM_BLOCK_SAMPLES;
constexpr int GAIN = 8; // full scale is then 102 dB SPL
static_assert(BLOCK == 8 || BLOCK == 16 || BLOCK == 32, "The design needs board = \"esp32\", and blocks of 8, 16 or 32.");
static_assert(FXHEKM_INPUT_CHANNELS <= 2 && FXHEKM_OUTPUT_CHANNELS <= 2, "One I2S port has two inputs and two outputs.");

i2s_chan_handle_t tx, rx;
volatile bool late;

void audio_task(void *)
{
    int32_t frames[BLOCK][2];
    int16_t inputs[BLOCK][FXHEKM_INPUT_CHANNELS], outputs[BLOCK][FXHEKM_OUTPUT_CHANNELS];
    for (size_t bytes;;) { // Reads and writes must stay in step, or the delay changes. So start afresh if late.
        late = false;
        ESP_ERROR_CHECK(i2s_channel_enable(rx)); // first: it waits for the clock, which tx makes
        ESP_ERROR_CHECK(i2s_channel_enable(tx));
        while (!late && i2s_channel_read(rx, frames, sizeof frames, &bytes, 100) == ESP_OK) {
            for (int n = 0; n < BLOCK; n++)
                for (int c = 0; c < FXHEKM_INPUT_CHANNELS; c++)
                    inputs[n][c] = constrain(frames[n][c] / (65536 / GAIN), -32768, 32767);
            fxhekm_agent_block(inputs[0], outputs[0], BLOCK);
            for (int n = 0; n < BLOCK; n++)
                for (int c = 0; c < 2; c++) frames[n][c] = outputs[n][c % FXHEKM_OUTPUT_CHANNELS] * 65536;
            i2s_channel_write(tx, frames, sizeof frames, &bytes, 100);
        }
        ESP_ERROR_CHECK(i2s_channel_disable(tx));
        ESP_ERROR_CHECK(i2s_channel_disable(rx));
        fxhekm_agent_dropout();
        delay(10);
    }
}

void setup()
{
    i2s_chan_config_t channels = I2S_CHANNEL_DEFAULT_CONFIG(I2S_NUM_0, I2S_ROLE_MASTER);
    channels.dma_frame_num = BLOCK;
    channels.dma_desc_num = 2 + 32 / BLOCK; // the DMA reads up to 32 frames ahead
    channels.auto_clear = true;
    ESP_ERROR_CHECK(i2s_new_channel(&channels, &tx, &rx));
    i2s_std_config_t format = {
        I2S_STD_CLK_DEFAULT_CONFIG(FXHEKM_SAMPLE_RATE_HZ),
        I2S_STD_PHILIPS_SLOT_DEFAULT_CONFIG(I2S_DATA_BIT_WIDTH_32BIT, I2S_SLOT_MODE_STEREO),
        {.mclk = I2S_GPIO_UNUSED, .bclk = BCLK, .ws = WS, .dout = TO_AMPLIFIER, .din = FROM_MICROPHONES, .invert_flags = {}},
    };
    ESP_ERROR_CHECK(i2s_channel_init_std_mode(tx, &format));
    ESP_ERROR_CHECK(i2s_channel_init_std_mode(rx, &format));
    i2s_event_callbacks_t events = {};
    events.on_send_q_ovf = [](i2s_chan_handle_t, i2s_event_data_t *, void *) { late = true; return false; };
    ESP_ERROR_CHECK(i2s_channel_register_event_callback(tx, &events, nullptr));

    Serial.setRxBufferSize(1024);
    Serial.begin(FXHEKM_SERIAL_BAUD);
    fxhekm_board board = {};
    board.read = [] { return Serial.read(); };
    board.write = [](uint8_t byte) { return Serial.write(byte) == 1; };
    board.name = FXHEKM_BOARD_NAME;
    board.sample_rate_hz = FXHEKM_SAMPLE_RATE_HZ;
    board.spare_bytes = 96 * 1024;
    board.spare = malloc(board.spare_bytes);
    board.cycles = []() -> uint32_t { return esp_cpu_get_cycle_count(); };
    board.cycles_hz = getCpuFrequencyMhz() * 1000000;
    fxhekm_agent_begin(&board);
    xTaskCreatePinnedToCore(audio_task, "audio", 8192, nullptr, configMAX_PRIORITIES - 2, nullptr, 0); // loop() is on core 1
}

void loop()
{
    fxhekm_agent_poll();
}
