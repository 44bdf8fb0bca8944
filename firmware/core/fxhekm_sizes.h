/* How much working memory the stages take, as constant expressions. Include fxhekm.h instead. */
#ifndef FXHEKM_SIZES_H
#define FXHEKM_SIZES_H

#define FXHEKM_MAX_(a, b) ((a) > (b) ? (a) : (b))
#define FXHEKM_ROUND_UP_(n, step) (((n) + (step) - 1) / (step) * (step))

/* What fxhekm_path.h needs for a filter of n taps, if it is long enough to gain: a padded copy, and rows of sums. */
#define FXHEKM_TAIL_LENGTH_(n) ((n) < 48 ? 0 : FXHEKM_ROUND_UP_((n) - 4, 32))
#define FXHEKM_STAGE_WORDS_ 20
#define FXHEKM_PATH_WORDS_(samples_per_word, n) ((n) < 48 ? 0 : FXHEKM_STAGE_WORDS_ + FXHEKM_TAIL_LENGTH_(n) / (samples_per_word))

/* History lengths. The supervisor reads a window for a whole tick after it was current, and a padded copy reaches
 * up to 32 samples beyond its filter. The update in blocks reaches 4 beyond the weights. */
#define FXHEKM_X_LENGTH_(taps, secondary, primary, feedback)                                                  \
    FXHEKM_ROUND_UP_(FXHEKM_MAX_(FXHEKM_MAX_((taps) + 4, (feedback) + 32), FXHEKM_MAX_(secondary, primary) + FXHEKM_MAX_TICK + 1), 4)
#define FXHEKM_TAPS_LENGTH_(taps) FXHEKM_ROUND_UP_((taps) + 4, 2)
#define FXHEKM_HISTORY_WORDS_(samples_per_word, length) ((2 * (length) + 2) / (samples_per_word))

/* Two histories, and the two forms of the direction's head. */
#define FXHEKM_WHITENER_WORDS_(per_word, taps, whitening)                                                     \
    ((whitening) ? 2 * FXHEKM_HISTORY_WORDS_(per_word, FXHEKM_TAPS_LENGTH_(taps)) + (whitening) + FXHEKM_ROUND_UP_(whitening, 2) / (per_word) : 0)
#define FXHEKM_REGRESSOR_WORDS_(per_word, taps, whitening)                                                    \
    (FXHEKM_HISTORY_WORDS_(per_word, FXHEKM_TAPS_LENGTH_(taps)) + FXHEKM_WHITENER_WORDS_(per_word, taps, whitening))

/* The plain loop. Its histories are of x, y and x', and the second set of stages for the secondary path is for y. */
#define FXHEKM_WORDS_(per_word, taps, secondary, primary, feedback, whitening)                                \
    (2 * (taps) + FXHEKM_PATH_WORDS_(per_word, secondary) + FXHEKM_STAGE_WORDS_ + FXHEKM_PATH_WORDS_(per_word, feedback) + \
     3 * FXHEKM_HISTORY_WORDS_(per_word, FXHEKM_X_LENGTH_(taps, secondary, primary, feedback)) +              \
     FXHEKM_WHITENER_WORDS_(per_word, taps, whitening))

/* The general loop keeps its structs in the working memory too, each array of them on an 8-byte boundary. */
#define FXHEKM_STRUCT_WORDS_(type, count) ((count) * (int32_t)(sizeof(type) / 4) + 1)
#define FXHEKM_GENERAL_WORDS_(T, per_word, j, k, m, inputs, taps, secondary, primary, feedback, whitening)    \
    (2 * (k) * (inputs) * (taps) + FXHEKM_STRUCT_WORDS_(T##_general, 1) + FXHEKM_STRUCT_WORDS_(T##_input, inputs) + \
     FXHEKM_STRUCT_WORDS_(T##_loudspeaker, k) + FXHEKM_STRUCT_WORDS_(T##_microphone, m) +                     \
     FXHEKM_STRUCT_WORDS_(T##_link, (k) * (m)) + FXHEKM_STRUCT_WORDS_(T##_echo, (j) * (k)) +                  \
     FXHEKM_STRUCT_WORDS_(T##_branch, (k) * (inputs) * (m)) +                                                 \
     ((inputs) + (k)) * FXHEKM_HISTORY_WORDS_(per_word, FXHEKM_X_LENGTH_(taps, secondary, primary, feedback)) + \
     (k) * (m) * FXHEKM_PATH_WORDS_(per_word, secondary) + (j) * (k) * FXHEKM_PATH_WORDS_(per_word, feedback) + \
     (k) * (inputs) * (m) * (FXHEKM_STAGE_WORDS_ + FXHEKM_REGRESSOR_WORDS_(per_word, taps, whitening)))

#define FXHEKM_DECIMATOR_WORDS_(T, per_word, j, k, m, resampling)                                             \
    ((resampling) ? FXHEKM_STRUCT_WORDS_(T##_history, (j) + (k) + (m)) +                                      \
                        ((j) + (k) + (m)) * FXHEKM_HISTORY_WORDS_(per_word, FXHEKM_ROUND_UP_(resampling, 2)) : 0)

#endif
