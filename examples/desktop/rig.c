#include "rig.h"

#include <fxhekm_agent.h>
#include <fxhekm_target.h>

#define HISTORY 65536u
#define MS (FXHEKM_SAMPLE_RATE_HZ / 1000u)
#define NOISE_HZ 400.0f
/* The reference microphone stands far enough upstream to make up for the blocks. */
#define LEAD (2u * FXHEKM_BLOCK_SAMPLES + 5u * MS)

static float noise[HISTORY], drive[FXHEKM_OUTPUT_CHANNELS][HISTORY];
static uint32_t now;

static float white(void)
{
    static uint32_t state = 1;
    state = state * 1664525u + 1013904223u;
    return (float)(int32_t)state * 0x1p-31f;
}

static float rumble(void)
{
    static float first, second, third;
    const float rate = 6.28f * NOISE_HZ / (6.28f * NOISE_HZ + FXHEKM_SAMPLE_RATE_HZ);
    first += rate * (white() - first);
    second += rate * (first - second);
    third += rate / 4 * (second - third);
    return second - third;
}

/* The direct sound, and one reflection. */
static float heard(const float *sound, uint32_t delay, float reflection)
{
    return sound[(now - delay) % HISTORY] + reflection * sound[(now - delay - MS) % HISTORY];
}

static int16_t converted(float sound)
{
    float value = sound + 20 * white(); /* the microphone's own hiss */
    return (int16_t)(value > INT16_MAX ? INT16_MAX : value < INT16_MIN ? INT16_MIN : value);
}

void rig_exchange(const int16_t *outputs, int16_t *inputs, uint32_t frames, bool noise_on)
{
    for (; frames--; now++) {
        noise[now % HISTORY] = noise_on ? 20000 * rumble() : 0;
        for (uint32_t k = 0; k < FXHEKM_OUTPUT_CHANNELS; k++) {
            drive[k][now % HISTORY] = *outputs++;
        }
        for (uint32_t j = 0; j != FXHEKM_REFERENCES; j++) {
            *inputs++ = converted(heard(noise, j, 0));
        }
        for (uint32_t m = 0; m < FXHEKM_MICROPHONES; m++) {
            float sound = 0.7f * heard(noise, LEAD + m, -0.4f);
            for (uint32_t k = 0; k < FXHEKM_OUTPUT_CHANNELS; k++) {
                sound += k == m ? 0.8f * heard(drive[k], MS, 0.3f) : 0.3f * heard(drive[k], 2 * MS, 0);
            }
            *inputs++ = converted(sound);
        }
    }
}
