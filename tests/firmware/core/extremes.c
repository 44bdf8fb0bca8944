/* Runs the core on extreme input, in fixed point if FIXED is 1. Standard input holds configurations: the params,
 * then each array. Every block is allocated at its exact size, so that the sanitizers see any access beyond it. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "fxhekm.h"

#if FIXED
#define NAME(name) fxhekm_q_##name
#define WORDS FXHEKM_Q_WORDS
typedef int16_t sample;
typedef int32_t word;
#define UNIT 1
#else
#define NAME(name) fxhekm_f32_##name
#define WORDS FXHEKM_F32_WORDS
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
    word *memory = malloc(4 * (size_t)WORDS(p->taps, p->secondary_taps, p->primary_taps, p->feedback_taps, p->whitening_taps));
    struct NAME(state) state;
    NAME(init)(&state, config, memory);
    for (int n = 0; n < SAMPLES; n++) {
        sample y = NAME(output)(&state, next(x_signal, n));
        check(fabs((double)y) <= (double)((word)p->output_limit * UNIT), "the output is a number within its limit");
        check(x_signal != SILENCE || y == 0, "silence gives silence");
        NAME(adapt)(&state, next(e_signal, n));
    }
    for (int32_t k = 0; k < p->taps; k++) {
        check(isfinite((double)state.weights[k]), "the weights are numbers");
    }
    free(memory);
}

int main(void)
{
    NAME(config) config;
    const fxhekm_params *p = &config.params;
    int runs = 0;
    while (fread(&config.params, sizeof config.params, 1, stdin)) {
        void *arrays[6];
        config.table = arrays[0] = read_array(4, FXHEKM_TABLE_SIZE);
        config.weights = arrays[1] = read_array(4, p->taps);
        config.secondary = arrays[2] = read_array(sizeof(sample), p->secondary_taps);
        config.primary = arrays[3] = read_array(sizeof(sample), p->primary_taps);
        config.feedback = arrays[4] = read_array(sizeof(sample), p->feedback_taps);
        config.whitening = arrays[5] = read_array(sizeof(sample), p->whitening_taps);
        if (NAME(valid)(&config)) {
            for (int x = 0; x < SIGNALS; x++) {
                run(&config, x, x);
                run(&config, x, rand() % SIGNALS);
            }
            runs++;
        }
        for (int k = 0; k < 6; k++) {
            free(arrays[k]);
        }
    }
    printf("%d\n", runs);
    return 0;
}
