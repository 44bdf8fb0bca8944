/* The penalty on effort. `effort` is one period of a noise that is added to x' and to nothing else. Delay compensation
 * takes weights . x' off the error, so the weights then answer for the power of that noise through them. They stay small
 * wherever it outweighs x', which is where a wrong secondary path would let them run away. */

#define MILD_EFFORT 32 /* a hybrid's references are outside its loop, and get this many times less of the noise */

static inline word_t dither(const config_t *config, int32_t *place)
{
    *place = (*place ? *place : config->params.effort_taps) - 1;
    return config->effort[*place];
}
