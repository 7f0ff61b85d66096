"""Compiler intrinsics, and tables that each extension fills when it is imported."""

from libc.stdint cimport uint64_t


cdef extern from "platform.h" nogil:
    # Return types that stand for void. All that a `loop` calls is inlined into it, except for
    # functions of these two types. A rare path is `outlined`, or each loop would compile a copy.
    ctypedef void outlined "slaq_outlined"
    ctypedef void loop "slaq_loop"
    int lowest_bit "slaq_lowest_bit"(uint64_t word)
    bint rare "slaq_rare"(bint condition)
    void forbid "slaq_forbid"(const char* start, size_t size)
    uint64_t bits_of "slaq_bits"(double value)
    double from_bits "slaq_from_bits"(uint64_t bits)
    double layer_edge "slaq_layer_edge"[257]
    double layer_height "slaq_layer_height"[257]
    uint64_t powers "slaq_powers"[128]
