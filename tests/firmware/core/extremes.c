/* Runs the core on extreme input, in fixed point if FIXED is 1. Standard input holds configurations: the params,
 * then each array. Every block is allocated at its exact size, so that the sanitizers see any access beyond it. */
#include <math.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fxhekm.h"

#if FIXED
#define NAME(name) fxhekm_q_##name
typedef int16_t sample;
typedef int32_t word;
#define UNIT 1
#else
#define NAME(name) fxhekm_f32_##name
typedef float sample;
typedef float word;
#define UNIT (1 / 32768.0f)
#endif

enum { SILENCE, HIGHEST, LOWEST, ALTERNATING, RAILS, NOISE, CLICKS, NO_NUMBERS, SIGNALS = NO_NUMBERS + !FIXED };
enum { SAMPLES = 300 };

static void check(int holds, const char *what)
{
    if (!holds) {
        fprintf(stderr, "failed: %s\n", what);
        exit(1);
    }
}

static void *read_array(size_t size, int32_t count)
{
    void *array = malloc(size * (size_t)count);
    check(fread(array, size, (size_t)count, stdin) == (size_t)count, "the input is whole");
    return array;
}

static sample next(int signal, int n)
{
    const int values[] = {0, 32767, -32768, n & 1 ? 32767 : -32768, rand() & 64 ? 32767 : -32768,
                          (rand() & 0xFFFF) - 32768, n % 97 ? 0 : -32768};
#if !FIXED
    if (signal == NO_NUMBERS) {
        return (const float[]){NAN, INFINITY, -INFINITY, 3e38f, 65536.0f, 1e-44f}[rand() % 6];
    }
#endif
    return (sample)((sample)values[signal] * UNIT);
}

static void run(const NAME(config) *config, int x_signal, int e_signal)
{
    const fxhekm_params *p = &config->params;
    word *memory = malloc(4 * (size_t)NAME(memory_words)(p));
    struct NAME(state) state;
    NAME(init)(&state, config, memory);
    for (int n = 0; n < SAMPLES; n++) {
        sample x[FXHEKM_MAX_CHANNELS], y[FXHEKM_MAX_CHANNELS], e[FXHEKM_MAX_CHANNELS];
        for (int k = 0; k <= p->references || k <= p->microphones; k++) {
            x[k] = next(x_signal, n), e[k] = next(e_signal, n);
        }
        NAME(output_frame)(&state, x, y);
        for (int k = 0; k < (p->microphones ? p->loudspeakers : 1); k++) {
            check(fabs((double)y[k]) <= (double)((word)p->output_limit * UNIT), "the output is a number within its limit");
            check(x_signal != SILENCE || (p->structure && e_signal != SILENCE) || y[k] == 0, "silence gives silence");
        }
        NAME(adapt_frame)(&state, e);
    }
    for (int32_t k = 0; k < fxhekm_items(p, FXHEKM_WEIGHTS); k++) {
        check(isfinite((double)state.weights[k]), "the weights are numbers");
    }
    free(memory);
}

int main(void)
{
    NAME(config) config;
    int runs = 0;
    while (fread(&config.params, sizeof config.params, 1, stdin)) {
        void *arrays[FXHEKM_ARRAYS];
        for (int k = 0; k < FXHEKM_ARRAYS; k++) {
            arrays[k] = read_array(k <= FXHEKM_WEIGHTS ? 4 : sizeof(sample), fxhekm_items(&config.params, (fxhekm_array)k));
        }
        memcpy((char *)&config + offsetof(NAME(config), table), arrays, sizeof arrays);
        NAME(link_stages)(&config);
        if (NAME(valid)(&config)) {
            for (int x = 0; x < SIGNALS; x++) {
                run(&config, x, x);
                run(&config, x, rand() % SIGNALS);
            }
            runs++;
        }
        for (int k = 0; k < FXHEKM_ARRAYS; k++) {
            free(arrays[k]);
        }
    }
    printf("%d\n", runs);
    return 0;
}
