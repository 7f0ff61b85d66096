"""Random numbers: NumPy's SFC64 stream, and uniform and exponential variates."""

from libc.math cimport exp, log
from libc.stdint cimport int64_t, uint64_t

from slaq._kernel.base.platform cimport layer_edge, layer_height, loop, rare


cdef enum:
    BLOCK = 128  # variates; more would spread the cost of a call thinner, but take more cache


cdef struct Stream:
    uint64_t a, b, c, counter


cdef struct Rng:
    Stream stream
    # Exponentials are drawn in blocks. One is then a mere load, so that the branch on the next
    # event, which no processor can predict, is settled sooner.
    Py_ssize_t left
    double block[BLOCK]


cdef inline uint64_t stream_bits(Stream* stream) noexcept nogil:
    cdef uint64_t bits = stream.a + stream.b + stream.counter
    stream.counter += 1
    stream.a = stream.b ^ (stream.b >> 11)
    stream.b = stream.c + (stream.c << 3)
    stream.c = ((stream.c << 24) | (stream.c >> 40)) + bits
    return bits


cdef inline uint64_t next_bits(Rng* rng) noexcept nogil:
    return stream_bits(&rng.stream)


cdef inline void rng_seed(Rng* rng, const uint64_t* words) noexcept nogil:
    """Start from three words of a SeedSequence, as `numpy.random.SFC64` does."""
    rng.stream = Stream(words[0], words[1], words[2], 1)
    rng.left = 0
    for _ in range(12):
        next_bits(rng)


cdef inline double fraction(uint64_t bits) noexcept nogil:
    return <int64_t>(bits >> 11) * (1.0 / 9007199254740992.0)


cdef inline double uniform(Rng* rng) noexcept nogil:
    """Draw from [0, 1)."""
    return fraction(next_bits(rng))


cdef inline void ziggurat_build() noexcept nogil:
    """Cover exp(-x) with 256 layers of equal area (Marsaglia and Tsang, 2000)."""
    cdef double tail = 7.69711747013104972
    cdef double area = (tail + 1) * exp(-tail)
    cdef int i
    layer_edge[0] = tail + 1  # the base layer stands in for the tail too
    layer_edge[1] = tail
    layer_height[1] = exp(-tail)
    for i in range(2, 256):
        layer_height[i] = layer_height[i - 1] + area / layer_edge[i - 1]
        layer_edge[i] = -log(layer_height[i])
    layer_edge[256] = 0
    layer_height[256] = 1


cdef inline double ziggurat(Stream* stream) noexcept nogil:
    """Draw with mean 1. The tail restarts the draw further out, so it is never cut off."""
    cdef uint64_t bits
    cdef int layer
    cdef double x, low, shift = 0
    while True:
        bits = stream_bits(stream)
        layer = bits & 255
        x = fraction(bits) * layer_edge[layer]
        if not rare(x >= layer_edge[layer + 1]):
            return shift + x
        if layer == 0:
            shift += layer_edge[1]
        else:
            low = layer_height[layer]
            if low + fraction(stream_bits(stream)) * (layer_height[layer + 1] - low) < exp(-x):
                return shift + x


cdef inline loop fill_block(Rng* rng) noexcept nogil:
    cdef int i
    cdef Stream stream = rng.stream  # a copy stays in registers
    for i in range(BLOCK):
        rng.block[i] = ziggurat(&stream)
    rng.stream, rng.left = stream, BLOCK


cdef inline double exponential(Rng* rng) noexcept nogil:
    """Draw with mean 1."""
    if rare(rng.left == 0):
        fill_block(rng)
    rng.left -= 1
    return rng.block[rng.left]
