"""Walker's alias method: one of n labels from one random number, with no branch."""

from slaq._kernel.base.random cimport Rng, uniform


cdef struct Column:
    double cut    # the share of this column that belongs to label[0]
    int label[2]


cdef struct Alias:
    Column* columns
    int count


cdef inline int alias_draw(const Alias* alias, Rng* rng) noexcept nogil:
    if alias.count == 1:
        return alias.columns[0].label[0]
    return alias_label(alias, uniform(rng))


cdef inline int alias_label(const Alias* alias, double fraction) noexcept nogil:
    cdef double x = fraction * alias.count
    cdef int index = <int>x
    cdef const Column* column = &alias.columns[index]
    return column.label[x - index >= column.cut]
