"""The weight of a tagged packet in a network; docs/networks.md derives it.

What each node draws is entered in rows: the slices of time before the tag gets there, the tag's own
size, and then one row for each node of the route that it has yet to be served at. A schedule says
in which row each of a few switches comes on, and the switches that are on choose the law. The
weight is 1 / D, where D is the likelihood ratio of all the rows, averaged over all the schedules.
"""

from libc.math cimport log
from libc.string cimport memset

from slaq._kernel.alias cimport Alias, alias_build
from slaq._kernel.likelihood cimport quick_exp
from slaq._kernel.platform cimport allot, borrow
from slaq._kernel.ring cimport Ring, ring_at
from slaq._kernel.traffic cimport Traffic, traffic_build


cdef enum:
    # The columns of a row. The logarithm of its ratio is linear in them, but for the extras.
    TIME, SPARED, FIRST_CLASS  # SPARED: the logarithm of the chance that no size became a giant


cdef enum:
    # From there on, for each class; and after those, the net entries into each phase.
    ARRIVALS, SIZES, WORK, GAPS, GAP_TIME, CLASS_COLUMNS


cdef struct Extra:
    # A draw from a mixture: `tilted` times the row's law, and `plain` times the true one.
    int hop, row, column  # the column of its count, which that of its sum follows
    int stratum           # if it was drawn as a giant; else NONE
    double value, tilted, plain


cdef struct Account:
    # One node's laws. Rows of one kind share their variants, of which the switches choose one.
    int columns, variant_count
    int* first_variant          # by kind, and one more
    int* variant_of             # by kind and state of the switches
    Traffic** laws              # by variant
    const double* coefficients  # by column and variant
    double* rows                # those that are complete; a branch writes over its elder's
    # Giants, which only the variants with a coefficient for SPARED draw:
    int strata
    const double* bounds
    const double* chances       # by row and class
    const double* spared        # likewise: ln(1 - chance)
    const double* ratios        # by class and stratum: a giant's law over the true one
    Alias* giants               # by class: the stratum


cdef struct Ledger:
    int slices, rows, switches, states
    # The chance that a switch comes on: by switch, row and whether the one before it is on.
    const double* hazards
    Account* accounts      # by node
    Traffic* traffics
    int traffic_count
    Ring extras
    double* logs           # scratch, by row and variant
    double* totals         # by row and state
    double* forward        # by state


cdef inline int account_build(
    Account* account, list arena, spec, Traffic* traffics, int rows
) except -1:
    cdef int i
    account.columns, account.variant_count = spec.coefficients.shape
    account.coefficients = borrow(arena, spec.coefficients)
    account.first_variant = integers(arena, spec.first_variant)
    account.variant_of = integers(arena, spec.variant_of)
    account.laws = <Traffic**>allot(arena, account.variant_count * sizeof(Traffic*))
    for i, law in enumerate(spec.laws):
        account.laws[i] = traffics + <int>law
    account.rows = <double*>allot(arena, rows * account.columns * sizeof(double))
    return 0


cdef inline int giants_build(Account* account, list arena, spec) except -1:
    cdef int i
    account.strata = len(spec.bounds) - 1
    account.bounds, account.ratios = borrow(arena, spec.bounds), borrow(arena, spec.ratios)
    account.chances, account.spared = borrow(arena, spec.chances), borrow(arena, spec.spared)
    account.giants = <Alias*>allot(arena, len(spec.shares) * sizeof(Alias))
    for i, shares in enumerate(spec.shares):
        alias_build(&account.giants[i], arena, borrow(arena, shares), account.strata)
    return 0


cdef inline int* integers(list arena, array) except NULL:
    cdef int i
    cdef const double* values = borrow(arena, array.astype(float))
    cdef int* copy = <int*>allot(arena, array.size * sizeof(int))
    for i in range(array.size):
        copy[i] = <int>values[i]
    return copy


cdef inline int ledger_build(Ledger* ledger, list arena, spec) except -1:
    cdef int i, variants = 1
    ledger.slices, ledger.rows = len(spec.leads) - 1, spec.rows
    ledger.switches = len(spec.hazards)
    ledger.states = 1 << ledger.switches
    ledger.hazards = borrow(arena, spec.hazards)
    ledger.traffic_count = len(spec.traffics)
    ledger.traffics = <Traffic*>allot(arena, ledger.traffic_count * sizeof(Traffic))
    for i, traffic in enumerate(spec.traffics):
        traffic_build(&ledger.traffics[i], arena, traffic)
    ledger.accounts = <Account*>allot(arena, len(spec.accounts) * sizeof(Account))
    for i, (account, giants) in enumerate(zip(spec.accounts, spec.giants)):
        account_build(&ledger.accounts[i], arena, account, ledger.traffics, ledger.rows)
        if giants is not None:
            giants_build(&ledger.accounts[i], arena, giants)
        variants = max(variants, ledger.accounts[i].variant_count)
    ledger.logs = <double*>allot(arena, ledger.rows * variants * sizeof(double))
    ledger.totals = <double*>allot(arena, (ledger.slices + 1) * ledger.states * sizeof(double))
    ledger.forward = <double*>allot(arena, ledger.states * sizeof(double))
    return 0


cdef inline int kind_of(const Ledger* ledger, int row) noexcept nogil:
    return max(row - ledger.slices + 1, 0)


cdef inline int variant_at(const Ledger* ledger, int hop, int row, int state) noexcept nogil:
    return ledger.accounts[hop].variant_of[kind_of(ledger, row) * ledger.states + state]


cdef inline const double* hazards_at(const Ledger* ledger, int switch, int row) noexcept nogil:
    return ledger.hazards + 2 * (switch * (ledger.slices + 1) + row)


cdef inline Extra* extra_at(const Ledger* ledger, int position) noexcept nogil:
    return <Extra*>ring_at(&ledger.extras, position, sizeof(Extra))


cdef inline void weigh_extra(const Ledger* ledger, const Extra* extra) noexcept nogil:
    cdef const Account* account = &ledger.accounts[extra.hop]
    cdef int v, width = account.variant_count, kind = kind_of(ledger, extra.row)
    cdef const double* count = account.coefficients + extra.column * width
    cdef double back  # the logarithm of the true law over the tilted one
    cdef bint is_size = (extra.column - FIRST_CLASS) % CLASS_COLUMNS == SIZES
    for v in range(account.first_variant[kind], account.first_variant[kind + 1]):
        if account.coefficients[<int>SPARED * width + v] if is_size else count[width + v]:
            # The larger term is taken out, as a long gap's ratio may be beyond any exponential.
            back = -count[v] - count[width + v] * extra.value
            ledger.logs[extra.row * width + v] += max(back, 0) + log(
                extra.tilted * quick_exp(-max(back, 0)) + extra.plain * quick_exp(min(back, 0))
            )


cdef inline void add_rows(Ledger* ledger, int hop, int rows) noexcept nogil:
    """Add the logarithm of the ratio of a node's first rows to the totals."""
    cdef const Account* account = &ledger.accounts[hop]
    cdef int row, column, v, kind, first, last, width = account.variant_count
    cdef double amount
    cdef double* logs
    cdef double* totals
    cdef const double* coefficients
    cdef const int* variant_of
    memset(ledger.logs, 0, rows * width * sizeof(double))
    for v in range(<int>ledger.extras.tail):
        if extra_at(ledger, v).hop == hop:
            weigh_extra(ledger, extra_at(ledger, v))
    for row in range(rows):
        kind = kind_of(ledger, row)
        first, last = account.first_variant[kind], account.first_variant[kind + 1]
        if last - first == 1:  # the true law
            continue
        logs = ledger.logs + row * width
        for column in range(account.columns):
            amount = account.rows[row * account.columns + column]
            coefficients = account.coefficients + column * width
            if amount != 0:
                for v in range(first, last):
                    logs[v] += amount * coefficients[v]
        totals = ledger.totals + min(row, ledger.slices) * ledger.states
        variant_of = account.variant_of + kind * ledger.states
        for v in range(ledger.states):
            totals[v] += logs[variant_of[v]]


cdef inline void clear_totals(Ledger* ledger) noexcept nogil:
    memset(ledger.totals, 0, (ledger.slices + 1) * ledger.states * sizeof(double))


cdef inline double average_ratio(Ledger* ledger) noexcept nogil:
    """Return D from the totals, by the forward recursion of a hidden Markov chain."""
    cdef int row, switch, block, s, bit, states = ledger.states
    cdef const double* hazards
    cdef double moved, total = 0
    cdef double* forward = ledger.forward
    memset(forward, 0, states * sizeof(double))
    forward[0] = 1
    for row in range(ledger.slices + 1):
        for switch in range(ledger.switches):
            bit, hazards = 1 << switch, hazards_at(ledger, switch, row)
            for block in range(states >> (switch + 1)):
                for s in range(2 * bit * block, 2 * bit * block + bit):
                    moved = hazards[(s & (bit >> 1)) != 0] * forward[s]
                    forward[s] -= moved
                    forward[s + bit] += moved
        for s in range(states):  # the bounds keep clear of overflow and of subnormal numbers
            moved = forward[s] * quick_exp(ledger.totals[row * states + s])
            forward[s] = min(max(moved, 1e-150), 1e150)
    for s in range(states):
        total += forward[s]
    return total
