/* As little of a 32-bit MicroPython as the controller's viper code calls, for machine_code.py. The layouts and the
 * numbers of the services are those of py/objfun.h and py/nativeglue.h. A service that is not here faults. */
#include <stdint.h>

typedef intptr_t object; /* a small int is 2 n + 1, and a buffer stands for itself */
enum { AS_OBJECT = 0, AS_INT = 2 };

typedef struct function {
    object type, context, children;
    object (*code)(const struct function *self, uint32_t count, uint32_t keywords, const object *arguments);
} function;

typedef struct {
    const object *names; /* every global and attribute, by the number of its name */
    const function *output, *adapt;
    const int16_t *x, *e;
    int16_t *y;
    int32_t samples;
} job;

static const object *names;
static object globals;

static intptr_t from_object(object value, uint32_t type) { return type == AS_INT ? value >> 1 : value; }

static object to_object(intptr_t value, uint32_t type)
{
    if (type == AS_OBJECT) {
        return value;
    }
    if (type != AS_INT || value < -(1 << 30) || value >= 1 << 30) { /* it would be allocated */
        __builtin_trap();
    }
    return 2 * value + 1;
}

static object swap_globals(object wanted)
{
    object old = globals;
    globals = wanted;
    return old == wanted ? 0 : old;
}

static object load_global(uint32_t name) { return names[name]; }

static object load_attribute(object owner, uint32_t name)
{
    (void)owner;
    return names[name];
}

static object call(const function *callee, uint32_t count, const object *arguments)
{
    return callee->code(callee, count, 0, arguments);
}

static int no_exception(void) { return 0; }

typedef void (*service)(void);
const service services[50] = {
    [3] = (service)from_object,   [4] = (service)to_object,      [5] = (service)swap_globals,
    [7] = (service)load_global,   [9] = (service)load_attribute, [27] = (service)call,
    [32] = (service)no_exception, [33] = (service)no_exception, /* nlr_push and nlr_pop */
};

const service *replay(const job *work);
const service *replay(const job *work)
{
    names = work->names;
    for (int32_t n = 0; n < work->samples; n++) {
        object arguments[2] = {0, to_object(work->x[n], AS_INT)};
        work->y[n] = (int16_t)from_object(call(work->output, 2, arguments), AS_INT);
        arguments[1] = to_object(work->e[n], AS_INT);
        call(work->adapt, 2, arguments);
    }
    return services;
}
