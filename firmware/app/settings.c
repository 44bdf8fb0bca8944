#include "settings.h"

#include "bytes.h"
#include "fxhekm_coeffs.h"
#include "samples.h"

#define NEVER_EMPTY(taps) ((taps) + !(taps))

settings_state settings;

static int32_t table[FXHEKM_TABLE_SIZE];
static fxhekm_word weights[FXHEKM_WEIGHTS_ITEMS];
/* On word boundaries, where a core that loads two taps at once is fastest. */
#define FILTERS(name, items) static fxhekm_sample name[NEVER_EMPTY(items)] __attribute__((aligned(4)))
#define PRIMARY_ITEMS (PRIMARY_ROOM * FXHEKM_MICROPHONES * FXHEKM_REFERENCES)
FILTERS(secondary, FXHEKM_SECONDARY_ITEMS);
FILTERS(primary, PRIMARY_ITEMS);
FILTERS(feedback, FXHEKM_FEEDBACK_ITEMS);
FILTERS(whitening, FXHEKM_WHITENING_ITEMS);
FILTERS(effort, FXHEKM_EFFORT_ITEMS);
FILTERS(resampling, FXHEKM_RESAMPLING_ITEMS);

static const struct {
    void *start;
    uint32_t item_bytes, items;
} rooms[] = {
    {&settings.config.params, sizeof(fxhekm_params), 1},
    {table, sizeof *table, FXHEKM_TABLE_SIZE},
    {weights, sizeof *weights, FXHEKM_WEIGHTS_ITEMS},
    {secondary, sizeof *secondary, FXHEKM_SECONDARY_ITEMS},
    {primary, sizeof *primary, PRIMARY_ITEMS},
    {feedback, sizeof *feedback, FXHEKM_FEEDBACK_ITEMS},
    {whitening, sizeof *whitening, FXHEKM_WHITENING_ITEMS},
    {effort, sizeof *effort, FXHEKM_EFFORT_ITEMS},
    {resampling, sizeof *resampling, FXHEKM_RESAMPLING_ITEMS},
};
typedef char every_array_has_a_room[sizeof rooms / sizeof *rooms == SETTINGS_REGIONS ? 1 : -1];

/* Lengths that are out of range come out as too large for any room. */
static uint32_t items_used(uint32_t index)
{
    return index ? (uint32_t)fxhekm_items(&settings.config.params, (fxhekm_array)(index - 1)) : 1;
}

/* The port and the protocol were compiled for these. With no microphones, the params mean one of each. */
static bool keeps_shape(const fxhekm_params *p)
{
    bool channels = p->microphones ? p->references == FXHEKM_REFERENCES && p->loudspeakers == FXHEKM_LOUDSPEAKERS &&
                                         p->microphones == FXHEKM_MICROPHONES
                                   : ONE_OF_EACH;
    return channels && p->structure == FXHEKM_STRUCTURE && p->decimation == fxhekm_design.params.decimation;
}

region settings_room(uint32_t index) { return (region){rooms[index].start, rooms[index].item_bytes * rooms[index].items}; }

uint32_t settings_used(uint32_t index) { return rooms[index].item_bytes * items_used(index); }

int32_t settings_built_limit(void) { return fxhekm_design.params.output_limit; }

void settings_use_built(void)
{
    const fxhekm_config *built = &fxhekm_design;
    const void *const sources[SETTINGS_REGIONS] = {
        &built->params,  built->table,     built->weights, built->secondary,  built->primary,
        built->feedback, built->whitening, built->effort,  built->resampling,
    };
    for (uint32_t k = 0; k < SETTINGS_REGIONS; k++) { /* the params come first, and give the other lengths */
        bytes_copy(rooms[k].start, sources[k], settings_used(k));
    }
    fxhekm_config *config = &settings.config;
    config->table = table;
    config->weights = weights;
    config->secondary = secondary;
    config->primary = primary;
    config->feedback = feedback;
    config->whitening = whitening;
    config->effort = effort;
    config->resampling = resampling;
    config->loop = built->loop;
    config->tracker = built->tracker;
    settings_edit();
    settings.hash = FXHEKM_DESIGN_HASH;
    settings.checked = fxhekm_valid(config);
}

void settings_edit(void)
{
    settings.checked = false;
    settings.edits++;
    settings.flags = 0;
}

answer settings_commit(uint64_t hash)
{
    const fxhekm_params *p = &settings.config.params;
    settings_edit();
    for (uint32_t k = 0; k < SETTINGS_REGIONS; k++) {
        if (items_used(k) > rooms[k].items) {
            return ANSWER_OUT_OF_RANGE;
        }
    }
    if (p->output_limit > settings_built_limit()) {
        return ANSWER_OVER_LIMIT;
    }
    if (!keeps_shape(p) || !fxhekm_valid(&settings.config) || fxhekm_memory_words(p) > SETTINGS_MEMORY_WORDS) {
        return ANSWER_INVALID;
    }
    settings.hash = hash;
    settings.checked = true;
    return ANSWER_OK;
}
