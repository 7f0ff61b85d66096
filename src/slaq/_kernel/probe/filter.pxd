"""A particle filter along a route. A particle is one probe, with the traffic that goes with it.

At each stage a particle draws from one component of a mixture. The first components are spanning
ones, which go on from the stage before, as likely as the particle's inputs so far make them. The
others are local.
"""

from libc.math cimport ceil, exp, sqrt
from libc.string cimport memcpy, memset

from slaq._core cimport alias_build, allot, borrow, borrow_records, marked
from slaq._kernel.base.alias cimport Alias, alias_draw
from slaq._kernel.base.clock cimport ClockTime
from slaq._kernel.base.counts cimport choose
from slaq._kernel.base.platform cimport loop
from slaq._kernel.base.random cimport Rng, uniform
from slaq._kernel.base.watch cimport Watch, must_stop, need
from slaq._kernel.port.buffers cimport CAUSES
from slaq._kernel.port.queues cimport NONE
from slaq._kernel.probe.inputs cimport Input, Inputs, inputs_free, reserve
from slaq._kernel.probe.offsets cimport draw_time
from slaq._kernel.probe.replay cimport Leg, Replay
from slaq._kernel.probe.stage cimport (
    Stage, Window, has_fitted, run_stage, take_in, window_build, window_free,
)
from slaq._kernel.probe.statistics cimport find_ratios
from slaq._kernel.probe.summing cimport add_up
from slaq._kernel.sums.shares cimport Shares, note_delay, note_drop
from slaq._kernel.sums.tally cimport LOST, SOJOURN, Tally, close_group, is_for_loss, score


cdef enum:
    # The packets that a particle carries are summed by group, and by how long they precede it.
    GROUPS = 2
    LEADS = 6
    ROULETTE = 8  # one in so many of the probes that end below the floor is weighed


cdef struct Mixture:
    # How particles choose their components at a stage, and are resampled after it.
    double population          # the part of the greatest number of particles that it takes
    int spanning, going_on     # components that reach this stage, and the next
    # The shares of the local components, for each of some equal ranges of the delay so far.
    const double* shares
    Alias* choices
    int local, ranges
    double range_width
    double pace_ahead          # the time that the later nodes take for a unit of the probe's size
    const double* leads        # the ends of those ranges of time
    const double* slopes       # by group and range: the later delay that a unit there predicts
    # The log of the importance function, at equal steps of the delay so far; without one there is
    # no resampling.
    const double* importance
    int importance_count
    double importance_step


cdef struct Particle:
    double weight
    double delay        # so far
    # At the last stage: how full it found the buffers, and the part of a loss that it stands for.
    double fill, lost
    double size         # the probe's
    double predicted     # the later delay that it carries packets for
    double arrival      # of the probe at the next stage
    ClockTime time      # of the shared clock, at its last arrival
    double scale        # of `odds`
    Py_ssize_t first, count  # its packets that have nodes ahead of them
    int family          # its ancestor at the first stage
    int parent          # its place at the stage before
    bint is_dropped


cdef struct Population:
    Particle* particles
    double* delays  # by particle and stage
    double* odds    # by particle: of each spanning component, and then of all the local ones
    Inputs packets


cdef struct Record:
    # What a pilot keeps of a particle at a stage; its sums follow, as floats.
    double parent
    double ratio   # of the mixture that it was drawn from; 0 if it was not weighed
    double local   # the chance that it had of a local component
    double gain    # in its delay so far
    double stay    # at the route's node
    double value, weight  # so far
    double fills[<int>CAUSES]  # see `Replay`
    double carried[GROUPS * LEADS]


cdef struct Filter:
    Window window
    Mixture* mixtures  # by stage
    int stage_count, spanning
    const double* first_odds
    double floor       # the values below it matter little
    Population old, new
    int* parents
    double* ratios     # by component
    Rng* rng
    Tally* tally
    Shares shares
    double* drops      # this section's, by cause
    Watch* watch
    double* records    # of a pilot; else NULL


cdef inline int mixture_build(Mixture* mixture, list arena, spec) except -1:
    cdef int i
    mixture.ranges, mixture.local = spec.shares.shape
    mixture.spanning, mixture.going_on = len(spec.ratios.constants) - mixture.local, spec.going_on
    mixture.shares, mixture.range_width = borrow(arena, spec.shares), spec.range_width
    mixture.choices = <Alias*>allot(arena, mixture.ranges * sizeof(Alias))
    for i in range(mixture.ranges):
        alias_build(&mixture.choices[i], arena, mixture.shares + i * mixture.local, mixture.local)
    mixture.leads, mixture.slopes = borrow(arena, spec.leads), borrow(arena, spec.slopes)
    mixture.importance = borrow(arena, spec.importance)
    mixture.importance_count, mixture.importance_step = len(spec.importance), spec.importance_step
    mixture.pace_ahead, mixture.population = spec.pace_ahead, spec.population
    return 0


cdef inline int filter_build(Filter* run, list arena, spec, int size) except -1:
    """Fill in a zeroed filter, for populations up to a size."""
    cdef Population* population
    cdef int i, components = max([len(item.ratios.constants) for item in spec.stages])
    borrow_records(arena, spec.record, sizeof(Record), (<Record*>marked())[0])  # only to check it
    window_build(&run.window, arena, spec, run.rng)
    run.stage_count, run.floor = len(spec.stages), spec.floor
    run.mixtures = <Mixture*>allot(arena, run.stage_count * sizeof(Mixture))
    for i, item in enumerate(spec.stages):
        mixture_build(&run.mixtures[i], arena, item)
    run.first_odds, run.spanning = borrow(arena, spec.odds), len(spec.odds) - 1
    for i in range(2):
        population = &run.new if i else &run.old
        population.particles = <Particle*>allot(arena, size * sizeof(Particle))
        population.delays = <double*>allot(arena, size * run.stage_count * sizeof(double))
        population.odds = <double*>allot(arena, size * len(spec.odds) * sizeof(double))
    run.parents = <int*>allot(arena, size * sizeof(int))
    run.ratios = <double*>allot(arena, components * sizeof(double))
    run.shares.steps, run.shares.total_propagation = spec.steps, spec.propagation
    return 0


cdef inline void filter_free(Filter* run) noexcept nogil:
    window_free(&run.window)
    inputs_free(&run.old.packets)
    inputs_free(&run.new.packets)


cdef inline Py_ssize_t record_width(const Stage* stage) noexcept nogil:
    return sizeof(Record) // sizeof(double) + (stage.width + 1) // 2


cdef inline loop weigh(Filter* run, int step, double* odds, int row, double* out) noexcept nogil:
    """Find the ratio of the mixture that these odds make, and bring them up to date."""
    cdef const Mixture* mixture = &run.mixtures[step]
    cdef const double* shares = mixture.shares + row * mixture.local
    cdef double total = 0, local = 0
    cdef int k
    find_ratios(&run.window.stages[step].ratios, run.window.sums, run.ratios)
    for k in range(mixture.local):
        local += shares[k] * run.ratios[mixture.spanning + k]
    local *= odds[run.spanning]
    for k in range(mixture.going_on):
        odds[k] *= run.ratios[k]
        total += odds[k]
    for k in range(mixture.going_on, mixture.spanning):
        local, odds[k] = local + odds[k] * run.ratios[k], 0
    out[0] = total = max(total + local, 1e-300)
    for k in range(mixture.going_on):
        odds[k] *= 1 / total
    odds[run.spanning] = local / total


cdef inline void advance(Filter* run, int step, int place, Record* record) noexcept nogil:
    """Take a particle of the new population through a stage."""
    cdef Window* window = &run.window
    cdef const Stage* stage = &window.stages[step]
    cdef const Mixture* mixture = &run.mixtures[step]
    cdef Particle* particle = &run.new.particles[place]
    cdef double* odds = run.new.odds + place * (run.spanning + 1)
    cdef double before = known_delay(run, step - 1, particle)
    cdef double ranges = (before + particle.predicted) / mixture.range_width
    cdef int row = <int>min(max(ranges, 0), mixture.ranges - 1)
    cdef int component = choose(run.rng, odds, run.spanning + 1, 1)
    cdef Replay replay
    if component == run.spanning:
        component = mixture.spanning + alias_draw(&mixture.choices[row], run.rng)
    if step == 0 and window.draw.clock.hyperperiod:
        particle.weight /= draw_time(
            &window.draw, window.sources, window.source_count, &particle.time
        )
    particle.time.rest += particle.arrival
    window.draw.time = particle.time
    take_in(window, run.old.packets.items + particle.first, particle.count, particle.arrival)
    run_stage(window, stage, component, &replay)

    cdef double delay = replay.wait + replay.service * (run.tally.metric == SOJOURN)
    cdef bint is_last = step + 1 == run.stage_count
    record.stay = max(replay.ended, 0) if replay.is_dropped else replay.wait + replay.service
    particle.is_dropped = replay.is_dropped
    particle.size = replay.service * window.nodes[stage.last_node - 1].path.port.speed
    particle.delay += delay
    cdef int cause, causes = CAUSES if is_last and is_for_loss(run.tally) else 0
    cdef double drop_share = stage.drop_share or 1
    for cause in range(causes):
        record.fills[cause] = replay.fills[cause]
        particle.fill = max(particle.fill, replay.fills[cause])
        particle.lost += replay.lost[cause] * drop_share
    record.gain, record.local = known_delay(run, step, particle) - before, odds[run.spanning]
    run.new.delays[place * run.stage_count + step] = delay

    cdef int odds_against = ROULETTE if is_last and value_of(run, particle) < run.floor else 1
    if odds_against == 1 or uniform(run.rng) * odds_against < 1:
        add_up(window, stage, &replay)
        weigh(run, step, odds, row, &record.ratio)
        record.ratio /= odds_against
        particle.weight /= record.ratio
        particle.scale = min(particle.scale * record.ratio, 1e200)
    else:
        particle.weight = 0
    for cause in range(causes if particle.lost else 0):
        run.drops[cause] += particle.weight * (replay.lost[cause] * drop_share)
    particle.first, particle.count = run.new.packets.count, 0
    if not (is_last or replay.is_dropped):
        carry(run, step, particle, record.carried)
    run.tally.counts.packets += window.packets.count
    need(run.watch, has_fitted(window))
    must_stop(run.watch, window.packets.count + (stage.ratios.count + stage.width) // 16)


cdef inline double known_delay(
    const Filter* run, int step, const Particle* particle
) noexcept nogil:
    """Return the delay after a stage, with the service times to come that are known by then."""
    return particle.delay + particle.size * run.mixtures[step].pace_ahead if step >= 0 else 0


cdef inline void carry(Filter* run, int step, Particle* particle, double* carried) noexcept nogil:
    """Keep a particle's packets that have nodes ahead of them."""
    cdef const Window* window = &run.window
    cdef const Mixture* mixture = &run.mixtures[step]
    cdef const Inputs* sent = &window.sent
    cdef int probe = window.nodes[window.stages[step + 1].last_node - 1].probe
    cdef Inputs* kept = &run.new.packets
    cdef const Input* packet
    cdef const Leg* leg
    cdef double lead
    cdef int place
    cdef Py_ssize_t i
    need(run.watch, reserve(kept, sent.count))
    if not kept.full:
        memcpy(kept.items + kept.count, sent.items, sent.count * sizeof(Input))
        kept.count += sent.count
        particle.count = sent.count
    for i in range(sent.count):
        if sent.items[i].leg == probe:
            particle.arrival = sent.items[i].time
    for i in range(sent.count if mixture.importance_count else 0):
        packet = &sent.items[i]
        lead, leg, place = particle.arrival - packet.time, &window.legs[packet.leg], 0
        if 0 < lead < mixture.leads[LEADS - 1] and leg.group != NONE:
            while lead >= mixture.leads[place]:
                place += 1
            carried[leg.group * LEADS + place] += packet.size if leg.source == NONE else 1
    particle.predicted = 0
    for i in range(GROUPS * LEADS if mixture.importance_count else 0):
        particle.predicted += mixture.slopes[i] * carried[i]


cdef inline double importance(const Mixture* mixture, double delay) noexcept nogil:
    cdef double x = min(max(delay / mixture.importance_step, 0), mixture.importance_count - 1.001)
    cdef const double* pair = mixture.importance + <int>x
    return exp(pair[0] + (x - <int>x) * (pair[1] - pair[0]))


cdef inline int population_at(const Filter* run, int step, int most) noexcept nogil:
    return <int>ceil(most * run.mixtures[step].population)


cdef inline void set_importance(Filter* run, int step, int place) noexcept nogil:
    """Make a particle's scale its importance, and share that out among its odds."""
    cdef const Mixture* mixture = &run.mixtures[step]
    cdef Particle* particle = &run.new.particles[place]
    cdef double* odds = run.new.odds + place * (run.spanning + 1)
    # The delay so far tells more about the local components' chances than their ratios do.
    cdef double local = importance(mixture, known_delay(run, step, particle) + particle.predicted)
    cdef double worth = local
    cdef int k
    for k in range(mixture.going_on):
        odds[k] *= particle.scale
        worth += odds[k]
    for k in range(mixture.going_on):
        odds[k] /= worth
    odds[run.spanning], particle.scale = local / worth, worth


cdef inline void resample(Filter* run, int step, int size, int count) noexcept nogil:
    """Choose `count` parents, at equal strides so that each family stays together.

    Most go in proportion to weight times importance. The others go by the root of that, lest one
    particle whose importance is overrated take them all.
    """
    cdef int i, filled = 0
    cdef Particle* particle
    cdef double worth, children, total = 0, roots = 0, reached = 0, offset = uniform(run.rng)
    for i in range(size):
        particle = &run.new.particles[i]
        particle.weight *= not particle.is_dropped
        if particle.weight:
            set_importance(run, step, i)
            total += particle.weight * particle.scale
            roots += sqrt(particle.weight * particle.scale)
    for i in range(size if total else 0):
        particle = &run.new.particles[i]
        worth = particle.weight * particle.scale
        if worth:
            children = count * (0.7 * worth / total + 0.3 * sqrt(worth) / roots)
            particle.weight /= children
            reached += children
            while filled < count and filled + offset < reached:
                run.parents[filled] = i
                filled += 1
    for i in range(filled, count):  # rounding may have left one, or all have been dropped
        run.parents[i] = run.parents[filled - 1] if filled else 0


cdef inline double value_of(const Filter* run, const Particle* particle) noexcept nogil:
    """Return a probe's delay, or for a loss its fill at the last stage; -1 if it has none."""
    if is_for_loss(run.tally):
        return LOST if particle.lost else particle.fill
    return -1 if particle.is_dropped else particle.delay


cdef inline void keep(Filter* run, int step, int place, Record* record) noexcept nogil:
    """Write a pilot's record of a particle."""
    cdef const Particle* particle = &run.new.particles[place]
    cdef float* sums = <float*>(run.records + sizeof(Record) // sizeof(double))
    cdef int i
    record.parent, record.value = particle.parent, value_of(run, particle)
    record.weight = particle.weight * (particle.lost or 1)
    (<Record*>run.records)[0] = record[0]
    for i in range(run.window.stages[step].width if record.ratio else 0):
        sums[i] = run.window.sums[i]
    run.records += record_width(&run.window.stages[step])


cdef inline void run_population(Filter* run, int most) noexcept nogil:
    """Take particles that stand for so many probes along the route. They end in `new`."""
    cdef int step, i, parent, steps = run.stage_count, width = run.spanning + 1
    cdef int size = population_at(run, 0, most)
    cdef double weight = <double>most / size
    cdef Particle* particle
    cdef Record record
    for i in range(size):
        particle = <Particle*>memset(&run.new.particles[i], 0, sizeof(Particle))
        particle.weight, particle.fill, particle.scale = weight, -1, 1
        particle.family = particle.parent = i
        memcpy(run.new.odds + i * width, run.first_odds, width * sizeof(double))
    run.new.packets.count = 0
    for step in range(steps):
        if step:
            run.old, run.new = run.new, run.old
            run.new.packets.count = 0
        for i in range(size):
            if step:
                parent = run.parents[i]
                run.new.particles[i] = run.old.particles[parent]
                run.new.particles[i].parent = parent
                memcpy(
                    run.new.odds + i * width, run.old.odds + parent * width, width * sizeof(double)
                )
                memcpy(
                    run.new.delays + i * steps, run.old.delays + parent * steps,
                    steps * sizeof(double)
                )
            run.parents[i] = i
            memset(&record, 0, sizeof(Record))
            if not run.new.particles[i].is_dropped:
                advance(run, step, i, &record)
            if run.records != NULL:
                keep(run, step, i, &record)
            if must_stop(run.watch, 1):
                return
        if run.mixtures[step].importance_count:
            resample(run, step, size, population_at(run, step + 1, most))
            size = population_at(run, step + 1, most)


cdef inline void score_population(Filter* run, int most) noexcept nogil:
    """Add the particles to the tally. Those of one family are one group of evidence."""
    cdef int i, size = population_at(run, run.stage_count - 1, most)
    cdef const Particle* particle
    cdef double value
    for i in range(size):
        particle = &run.new.particles[i]
        value = value_of(run, particle)
        if is_for_loss(run.tally) and particle.lost:
            note_drop(&run.shares, run.tally, run.stage_count - 1, particle.weight * particle.lost)
        elif is_for_loss(run.tally):
            score(run.tally, max(value, 0), particle.weight)
        elif value > run.tally.floor:
            note_delay(
                &run.shares, run.tally, run.new.delays + i * run.stage_count, value,
                particle.weight
            )
        run.tally.counts.delivered += particle.weight * (not particle.is_dropped)
        if i + 1 == size or particle[1].family != particle.family:
            close_group(run.tally)
    run.tally.counts.arrivals += most
    run.tally.counts.offered += most
    run.tally.counts.cycles += most
