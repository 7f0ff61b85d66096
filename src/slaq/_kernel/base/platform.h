/* What Cython cannot say: compiler intrinsics, and tables that each extension fills at import. */
#ifndef SLAQ_PLATFORM_H
#define SLAQ_PLATFORM_H

#include <stdint.h>
#include <string.h>

#if defined(_MSC_VER)
#include <intrin.h>
static __inline int slaq_lowest_bit(uint64_t word) {
    unsigned long index;
    _BitScanForward64(&index, word);
    return (int)index;
}
#define slaq_rare(condition) (condition)
#define slaq_loop void
#define slaq_outlined void
#define slaq_unused
#else
#define slaq_lowest_bit(word) __builtin_ctzll(word)
#define slaq_rare(condition) __builtin_expect(!!(condition), 0)
#pragma GCC diagnostic ignored "-Wattributes"  /* Cython declares them inline */
#define slaq_loop __attribute__((flatten, noinline)) void
#define slaq_outlined __attribute__((noinline)) void
#define slaq_unused __attribute__((unused))
#endif

/* Padding would hide an overrun from AddressSanitizer, unless it is marked as out of bounds. */
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#define slaq_forbid(start, size) ASAN_POISON_MEMORY_REGION(start, size)
#else
#define slaq_forbid(start, size) ((void)0)
#endif

static inline uint64_t slaq_bits(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

static inline double slaq_from_bits(uint64_t bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static double slaq_layer_edge[257];    /* ziggurat: right edge of each layer */
static double slaq_layer_height[257];  /* ziggurat: the density at that edge */
static slaq_unused uint64_t slaq_powers[128]; /* bits of 2 ** (i / 128) */

#endif
