/* Flags that two cores may share, and a turn at the application that never makes either wait. */
#ifndef FXHEKM_HANDOVER_H
#define FXHEKM_HANDOVER_H

#include <stdbool.h>

/* Only ever loaded and stored: a Cortex-M0+ and an ESP32-C3 have no atomic exchange. */
typedef volatile int flag;

#if __GCC_ATOMIC_INT_LOCK_FREE == 2

static inline bool is_raised(const flag *which) { return __atomic_load_n(which, __ATOMIC_SEQ_CST); }
static inline void set_flag(flag *which, bool raised) { __atomic_store_n(which, raised, __ATOMIC_SEQ_CST); }

#else /* where the same would call a library that may not be there. An aligned word is still moved whole. */

static inline bool is_raised(const flag *which)
{
    bool raised = *which;
    __sync_synchronize();
    return raised;
}

static inline void set_flag(flag *which, bool raised)
{
    __sync_synchronize();
    *which = raised;
    __sync_synchronize();
}

#endif

/* Each side raises its own flag before it looks at the other's, so both may fail, but never both succeed. */
static inline bool take_turn(flag *mine, const flag *theirs)
{
    set_flag(mine, true);
    if (is_raised(theirs)) {
        set_flag(mine, false);
        return false;
    }
    return true;
}

static inline void end_turn(flag *mine) { set_flag(mine, false); }

#endif
