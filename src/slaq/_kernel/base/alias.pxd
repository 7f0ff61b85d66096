"""Walker's alias method: one of n labels from one random number, with no branch."""

from slaq._kernel.base.platform cimport allot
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


cdef inline int alias_build(Alias* alias, list arena, const double* weights, int n) except -1:
    """Draw i in proportion to weights[i]; if all are 0, draw 0."""
    cdef Column* columns = <Column*>allot(arena, (n + 1) * sizeof(Column))
    cdef int i, count = 0
    cdef double total = 0
    for i in range(n):
        if weights[i] > 0:
            columns[count].cut = weights[i]
            columns[count].label[0] = columns[count].label[1] = i
            total += weights[i]
            count += 1

    # Short columns stack up from the left of `order`, and tall ones from the right.
    cdef int* order = <int*>allot(arena, count * sizeof(int))
    cdef int shorts = 0, tall = count
    for i in range(count):
        columns[i].cut *= count / total
        if columns[i].cut < 1:
            order[shorts] = i
            shorts += 1
        else:
            tall -= 1
            order[tall] = i
    cdef Column* donor
    while shorts > 0 and tall < count:
        shorts -= 1
        donor = &columns[order[tall]]
        columns[order[shorts]].label[1] = donor.label[0]
        donor.cut -= 1 - columns[order[shorts]].cut
        if donor.cut < 1:
            order[shorts] = order[tall]
            shorts += 1
            tall += 1
    alias.columns = columns
    alias.count = max(count, 1)
    return 0
