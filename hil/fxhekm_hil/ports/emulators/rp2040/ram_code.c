/* The Armv6-M instructions that touch only registers and RAM, run in place on rp2040py's own registers and RAM.
 * It stops before any other instruction, which is left to rp2040py. processor.py holds the structure's twin. */
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum { SP = 13, LR = 14, PC = 15 };
enum { LEAVE = 0, FAULT = -1 }; /* in place of an instruction's cycles */

typedef struct {
    uint32_t *r;
    uint8_t *ram; /* little-endian, as this computer must be */
    uint32_t ram_start, ram_bytes;
    uint32_t apsr;
} processor;

typedef struct {
    uint32_t *r;
    uint8_t *ram;
    uint32_t ram_start, ram_bytes;
    uint32_t next; /* the address after this instruction, or where it branches to */
    bool n, z, c, v;
} state;

static inline uint32_t tested(state *s, uint32_t value)
{
    s->n = value >> 31;
    s->z = !value;
    return value;
}

static inline uint32_t add(state *s, uint32_t a, uint32_t b, bool carry)
{
    const uint64_t wide = (uint64_t)a + b + carry;
    const uint32_t sum = (uint32_t)wide;
    s->c = wide >> 32;
    s->v = ((a ^ sum) & (b ^ sum)) >> 31;
    return tested(s, sum);
}

static inline uint32_t subtract(state *s, uint32_t a, uint32_t b) { return add(s, a, ~b, true); }

static inline uint32_t extend(uint32_t value, uint32_t bits)
{
    const uint32_t sign = 1u << (bits - 1);
    return ((value & (2 * sign - 1)) ^ sign) - sign;
}

enum { LSL, LSR, ASR, ROR };

static inline uint32_t shift(state *s, uint32_t kind, uint32_t value, uint32_t count)
{
    if (!count) {
        return tested(s, value);
    }
    if (kind == LSL) {
        const uint64_t wide = count > 32 ? 0 : (uint64_t)value << count;
        s->c = wide >> 32 & 1;
        return tested(s, (uint32_t)wide);
    }
    /* What comes in from the left lies in the upper word. */
    const uint64_t upper = kind == ROR ? value : kind == ASR ? 0u - (value >> 31) : 0;
    if (count > 32 && kind != ROR) {
        s->c = upper & 1;
        return tested(s, (uint32_t)upper);
    }
    const uint64_t wide = (upper << 32 | value) >> (count - 1) % 32;
    s->c = wide & 1;
    return tested(s, (uint32_t)(wide >> 1));
}

static inline bool holds(const state *s, uint32_t condition)
{
    bool even;
    switch (condition >> 1) {
    case 0: even = s->z; break;
    case 1: even = s->c; break;
    case 2: even = s->n; break;
    case 3: even = s->v; break;
    case 4: even = s->c && !s->z; break;
    case 5: even = s->n == s->v; break;
    default: even = s->n == s->v && !s->z;
    }
    return even != (condition & 1);
}

/* `bytes` at `address`, or null if they are not all in RAM. */
static inline uint8_t *reach(const state *s, uint32_t address, uint32_t bytes)
{
    return address - s->ram_start <= s->ram_bytes - bytes ? s->ram + (address - s->ram_start) : 0;
}

enum { STORE, LOAD, LOAD_SIGNED };

static inline int move(state *s, int way, uint32_t *target, uint32_t address, uint32_t bytes)
{
    uint8_t *memory = reach(s, address, bytes);
    if (address % bytes || !memory) {
        return address % bytes ? FAULT : LEAVE;
    }
    if (way == STORE) {
        memcpy(memory, target, bytes);
    } else {
        uint32_t value = 0;
        memcpy(&value, memory, bytes);
        *target = way == LOAD_SIGNED ? extend(value, 8 * bytes) : value;
    }
    return 2;
}

static inline uint32_t bytes_of(uint32_t list)
{
    uint32_t bytes = 0;
    for (; list; list &= list - 1) {
        bytes += 4;
    }
    return bytes;
}

/* Moves the low registers in `list`, and for its ninth bit LR to memory or PC from it. `base` then becomes `after`. */
static int move_many(state *s, int way, uint32_t list, uint32_t address, uint32_t base, uint32_t after)
{
    const uint32_t bytes = bytes_of(list);
    uint8_t *memory = reach(s, address, bytes);
    if (address % 4 || !memory || !list) {
        return address % 4 ? FAULT : LEAVE;
    }
    const bool returns = way == LOAD && list >> 8;
    if (returns) {
        uint32_t target;
        memcpy(&target, memory + bytes - 4, 4);
        if (!(target & 1) || !reach(s, target - 1, 2)) {
            return target & 1 ? LEAVE : FAULT;
        }
        s->next = target - 1;
    } else if (list >> 8) {
        memcpy(memory + bytes - 4, &s->r[LR], 4);
    }
    for (uint32_t k = 0; k < 8; k++) {
        if (list >> k & 1) {
            memcpy(way == STORE ? (void *)memory : &s->r[k], way == STORE ? (void *)&s->r[k] : memory, 4);
            memory += 4;
        }
    }
    if (way == STORE || !(list >> base & 1)) {
        s->r[base] = after;
    }
    return 1 + (int)(bytes / 4) + 2 * returns;
}

static inline int compute(state *s, uint32_t operation, uint32_t *d, uint32_t m)
{
    switch (operation) {
    case 0: *d = tested(s, *d & m); break;
    case 1: *d = tested(s, *d ^ m); break;
    case 2: *d = shift(s, LSL, *d, m & 255); break;
    case 3: *d = shift(s, LSR, *d, m & 255); break;
    case 4: *d = shift(s, ASR, *d, m & 255); break;
    case 5: *d = add(s, *d, m, s->c); break;
    case 6: *d = add(s, *d, ~m, s->c); break;
    case 7: *d = shift(s, ROR, *d, m & 255); break;
    case 8: tested(s, *d & m); break;
    case 9: *d = subtract(s, 0, m); break;
    case 10: subtract(s, *d, m); break;
    case 11: add(s, *d, m, false); break;
    case 12: *d = tested(s, *d | m); break;
    case 13: *d = tested(s, *d * m); break; /* the RP2040 has the one-cycle multiplier */
    case 14: *d = tested(s, *d & ~m); break;
    default: *d = tested(s, ~m);
    }
    return 1;
}

/* ADD, CMP, MOV, BX and BLX, which may name any register. */
static inline int with_high_registers(state *s, uint32_t op)
{
    const uint32_t d = (op & 7) | (op >> 4 & 8), m = op >> 3 & 15, operation = op >> 8 & 3;
    const uint32_t value = m == PC ? s->next + 2 : s->r[m];
    if (operation == 3) {
        if (!(value & 1) || op & 7 || !reach(s, value - 1, 2)) {
            return value & 1 ? LEAVE : FAULT;
        }
        s->r[LR] = op & 0x80 ? s->next | 1 : s->r[LR];
        s->next = value - 1;
        return 2;
    }
    if (d == PC) {
        return LEAVE;
    }
    if (operation == 1) {
        subtract(s, s->r[d], value);
    } else {
        s->r[d] = (operation ? value : s->r[d] + value) & (d == SP ? ~3u : ~0u);
    }
    return 1;
}

static inline int miscellaneous(state *s, uint32_t op)
{
    uint32_t *r = s->r, *d = &r[op & 7];
    const uint32_t m = r[op >> 3 & 7], list = op & 0x1FF;
    switch (op >> 8 & 15) {
    case 0: r[SP] += op & 0x80 ? 0u - 4 * (op & 127) : 4 * (op & 127); return 1;
    case 2: *d = op & 0x80 ? m & (op & 0x40 ? 0xFF : 0xFFFF) : extend(m, op & 0x40 ? 8 : 16); return 1;
    case 4:
    case 5: return move_many(s, STORE, list, r[SP] - bytes_of(list), SP, r[SP] - bytes_of(list));
    case 12:
    case 13: return move_many(s, LOAD, list, r[SP], SP, r[SP] + bytes_of(list));
    default: return op == 0xBF00 ? 1 : LEAVE; /* NOP */
    }
}

static inline int call(state *s, uint32_t op)
{
    uint32_t low;
    if (move(s, LOAD, &low, s->next, 2) <= 0 || (low & 0xD000) != 0xD000) {
        return LEAVE;
    }
    const uint32_t sign = op >> 10 & 1, first = !(low >> 13 & 1) ^ sign, second = !(low >> 11 & 1) ^ sign;
    s->r[LR] = (s->next + 2) | 1;
    s->next += 2 + extend(sign << 24 | first << 23 | second << 22 | (op & 0x3FF) << 12 | (low & 0x7FF) << 1, 25);
    return 3;
}

/* Returns the instruction's cycles. If it returns LEAVE or FAULT, it has changed nothing. */
static inline int execute(state *s, uint32_t op)
{
    uint32_t *r = s->r, *d = &r[op & 7], *upper = &r[op >> 8 & 7];
    const uint32_t n = r[op >> 3 & 7], five = op >> 6 & 31, eight = op & 255;
    switch (op >> 11) {
    case 0: *d = shift(s, LSL, n, five); return 1;
    case 1: *d = shift(s, LSR, n, five ? five : 32); return 1;
    case 2: *d = shift(s, ASR, n, five ? five : 32); return 1;
    case 3: {
        const uint32_t m = op & 0x400 ? five & 7 : r[five & 7];
        *d = op & 0x200 ? subtract(s, n, m) : add(s, n, m, false);
        return 1;
    }
    case 4: *upper = tested(s, eight); return 1;
    case 5: subtract(s, *upper, eight); return 1;
    case 6: *upper = add(s, *upper, eight, false); return 1;
    case 7: *upper = subtract(s, *upper, eight); return 1;
    case 8: return op & 0x400 ? with_high_registers(s, op) : compute(s, five & 15, d, n);
    case 9: return move(s, LOAD, upper, ((s->next + 2) & ~3u) + 4 * eight, 4);
    case 10:
    case 11: {
        const uint32_t address = n + r[five & 7];
        switch (op >> 9 & 7) {
        case 0: return move(s, STORE, d, address, 4);
        case 1: return move(s, STORE, d, address, 2);
        case 2: return move(s, STORE, d, address, 1);
        case 3: return move(s, LOAD_SIGNED, d, address, 1);
        case 4: return move(s, LOAD, d, address, 4);
        case 5: return move(s, LOAD, d, address, 2);
        case 6: return move(s, LOAD, d, address, 1);
        default: return move(s, LOAD_SIGNED, d, address, 2);
        }
    }
    case 12: return move(s, STORE, d, n + 4 * five, 4);
    case 13: return move(s, LOAD, d, n + 4 * five, 4);
    case 14: return move(s, STORE, d, n + five, 1);
    case 15: return move(s, LOAD, d, n + five, 1);
    case 16: return move(s, STORE, d, n + 2 * five, 2);
    case 17: return move(s, LOAD, d, n + 2 * five, 2);
    case 18: return move(s, STORE, upper, r[SP] + 4 * eight, 4);
    case 19: return move(s, LOAD, upper, r[SP] + 4 * eight, 4);
    case 20: *upper = ((s->next + 2) & ~3u) + 4 * eight; return 1;
    case 21: *upper = r[SP] + 4 * eight; return 1;
    case 22:
    case 23: return miscellaneous(s, op);
    case 24:
    case 25: return move_many(s, op & 0x800 ? LOAD : STORE, eight, *upper, op >> 8 & 7, *upper + bytes_of(eight));
    case 26:
    case 27:
        if ((op >> 8 & 15) >= 14) {
            return LEAVE;
        }
        if (!holds(s, op >> 8 & 15)) {
            return 1;
        }
        s->next += 2 + 2 * extend(op, 8);
        return 2;
    case 28: s->next += 2 + 2 * extend(op, 11); return 2;
    case 30: return call(s, op);
    default: return LEAVE;
    }
}

/* Runs until `budget` cycles or more are spent, or an instruction must be left. Returns the cycles; or -1 before an
 * unaligned access or a jump out of Thumb state, on which the chip would fault. */
#ifdef _WIN32
__declspec(dllexport)
#endif
int32_t run_from_ram(processor *p, int32_t budget);

/* Flattened, so that the state stays in this computer's registers. */
__attribute__((flatten)) int32_t run_from_ram(processor *p, int32_t budget)
{
    uint32_t r[16];
    memcpy(r, p->r, sizeof r);
    state s = {r, p->ram, p->ram_start, p->ram_bytes, 0, p->apsr >> 31, p->apsr >> 30 & 1, p->apsr >> 29 & 1,
               p->apsr >> 28 & 1};
    uint32_t pc = r[PC] & ~1u, op;
    int32_t spent = 0;
    int cycles = LEAVE;
    while (spent < budget && move(&s, LOAD, &op, pc, 2) > 0) {
        s.next = pc + 2;
        if ((cycles = execute(&s, op)) <= 0) {
            break;
        }
        pc = s.next;
        spent += cycles;
    }
    r[PC] = pc;
    memcpy(p->r, r, sizeof r);
    p->apsr = (uint32_t)s.n << 31 | (uint32_t)s.z << 30 | (uint32_t)s.c << 29 | (uint32_t)s.v << 28;
    return cycles == FAULT ? -1 : spent;
}
