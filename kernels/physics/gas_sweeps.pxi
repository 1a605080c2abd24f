# Takes one fab's lines through the pencil, and hands their fluxes to the taps.

from libc.stdint cimport int64_t
from libc.string cimport memset

from simd cimport LANES, lane, load, store, vec

cdef enum:
    TAP_SETS = 2


cdef struct Fab:
    # A row of MultiFab.fab_table.
    int64_t start
    int64_t lo[3]
    int64_t n[3]


cdef struct Tap:
    # A row of FluxTaps.table.
    int64_t fab
    int64_t axis
    int64_t lo[3]
    int64_t n[3]
    int64_t start


cdef struct Taps:
    const Tap *first
    const Tap *end
    double *buffer


cdef struct Sweep:
    # One fab, along one axis.
    const Fab *fab
    int dim
    int axis
    int64_t components
    int64_t ghosts
    bint still_to_sweep[3]  # the lines also run through the ghost rows along these axes
    const double *source
    double *target
    Taps taps[TAP_SETS]
    double tap_weight
    ShockMap shocks
    bint follows_shock  # whether an earlier sweep has marked any cell


cdef inline int64_t points_in(const Fab *fab, int dim, int64_t ghosts) noexcept nogil:
    cdef int64_t size = 1
    cdef int axis
    for axis in range(dim):
        size *= fab.n[axis] + 2 * ghosts
    return size


cdef inline int64_t component_in(const Sweep *sweep, int64_t slot) noexcept nogil:
    """The momentum along the sweep comes first, and the others keep their order."""
    cdef int64_t axis = slot - NORMAL
    if slot == DENSITY:
        return 0
    if slot >= ENERGY:
        return slot - 3 + sweep.dim
    axis = sweep.axis if axis == 0 else axis - (axis <= sweep.axis)
    return 1 + axis if axis < sweep.dim else ABSENT


cdef Lines lines_of(const Sweep *sweep) noexcept nogil:
    """All the lines, each from its first valid cell."""
    cdef Lines lines
    cdef int64_t stride = 1, ghosts, margin
    cdef int other, side = 0
    lines.origin, lines.remaining = 0, 1
    for other in range(3):
        ghosts = sweep.ghosts if other < sweep.dim else 0
        lines.origin += ghosts * stride
        if other == sweep.axis:
            lines.along = stride
        else:
            margin = GHOSTS if sweep.still_to_sweep[other] else 0
            lines.lo[side] = lines.next[side] = -margin
            lines.end[side] = sweep.fab.n[other] + margin
            lines.stride[side] = stride
            lines.remaining *= sweep.fab.n[other] + 2 * margin
            side += 1
        stride *= sweep.fab.n[other] + 2 * ghosts
    return lines


cdef void stage(
    const Pencil *pencil, const Sweep *sweep, const Bundle *bundle, int64_t ghosts
) noexcept nogil:
    cdef int64_t slot, component, size = points_in(sweep.fab, sweep.dim, sweep.ghosts)
    for slot in range(pencil.slots):
        component = component_in(sweep, slot)
        if component != ABSENT:
            read_lines(
                bundle, sweep.source + component * size - ghosts * bundle.stride,
                sweep.fab.n[sweep.axis] + 2 * ghosts,
                pencil.staged - ghosts * pencil.slots + slot, pencil.slots,
            )


cdef void advance_bundle(Pencil *pencil, const Sweep *sweep, const Bundle *bundle) noexcept nogil:
    cdef int64_t slot, first = bundle.offset[0]
    cdef int64_t size = points_in(sweep.fab, sweep.dim, sweep.ghosts)
    cdef Track *track = &pencil.track
    if bundle.in_halves and bundle.offset[HALF] == first + HALF:
        track.source, track.target = sweep.source + first, sweep.target + first
        track.stride, track.scalar_stride = bundle.stride, size
        for slot in range(GAS_SLOTS):
            track.gas_offset[slot] = component_in(sweep, slot) * size
        advance_pencil(pencil)
        return
    stage(pencil, sweep, bundle, GHOSTS)
    track.source = track.target = <double *> pencil.staged
    track.stride, track.scalar_stride = pencil.slots * LANES, LANES
    for slot in range(GAS_SLOTS):
        track.gas_offset[slot] = slot * LANES
    advance_pencil(pencil)
    for slot in range(pencil.slots):
        if component_in(sweep, slot) != ABSENT:
            write_lines(
                bundle, sweep.target + component_in(sweep, slot) * size, pencil.n,
                pencil.staged + slot, pencil.slots,
            )


cdef inline bint may_cross(const Sweep *sweep, const Bundle *bundle, const Tap *tap) noexcept nogil:
    cdef int first = 1 if sweep.axis == 0 else 0, second = 1 if sweep.axis == 2 else 2
    cdef const int64_t *start = bundle.index[0]
    cdef const int64_t *stop = bundle.index[bundle.count - 1]
    cdef int64_t a = tap.lo[first] - sweep.fab.lo[first], b = tap.lo[second] - sweep.fab.lo[second]
    if stop[1] < b or start[1] >= b + tap.n[second]:
        return False
    return start[1] != stop[1] or (stop[0] >= a and start[0] < a + tap.n[first])


cdef void record(
    const Pencil *pencil, const Sweep *sweep, const Bundle *bundle, const Tap *tap, double *buffer
) noexcept nogil:
    """Add the weighted flux to the tap wherever a line of the bundle crosses it."""
    cdef const Fab *fab = sweep.fab
    cdef int first = 1 if tap.axis == 0 else 0, second = 1 if tap.axis == 2 else 2
    cdef int64_t a, b, slot, component, size = tap.n[0] * tap.n[1] * tap.n[2]
    cdef const vec *flux = pencil.fluxes + (tap.lo[tap.axis] - fab.lo[tap.axis]) * pencil.slots
    cdef int64_t faces[LANES]
    cdef double *sums
    cdef int n, crossing = 0
    for n in range(bundle.count):
        a = bundle.index[n][0] + fab.lo[first] - tap.lo[first]
        b = bundle.index[n][1] + fab.lo[second] - tap.lo[second]
        faces[n] = ABSENT
        if 0 <= a < tap.n[first] and 0 <= b < tap.n[second]:
            faces[n], crossing = a + b * tap.n[first], crossing + 1
    for slot in range(pencil.slots if crossing else 0):
        component = component_in(sweep, slot)
        if component == ABSENT:
            continue
        sums = buffer + tap.start * sweep.components + component * size
        if crossing == LANES:  # then they follow one another
            store(sums + faces[0], load(sums + faces[0]) + sweep.tap_weight * flux[slot])
            continue
        for n in range(bundle.count):
            if faces[n] != ABSENT:
                sums[faces[n]] += sweep.tap_weight * lane(flux + slot, n)


cdef void sweep_lines(Pencil *pencil, const Sweep *sweep, Lines lines) noexcept nogil:
    cdef Bundle bundle, upcoming
    cdef int64_t ahead, size = points_in(sweep.fab, sweep.dim, sweep.ghosts)
    cdef const Tap *tap
    cdef int n
    cdef bint has_more = next_bundle(&lines, &upcoming)
    pencil.n, pencil.first_ring = sweep.fab.n[sweep.axis], sweep.fab.lo[0]
    memset(pencil.is_tapped, False, pencil.n + 1)
    for n in range(TAP_SETS):
        tap = sweep.taps[n].first
        while tap < sweep.taps[n].end:
            pencil.is_tapped[tap.lo[sweep.axis] - sweep.fab.lo[sweep.axis]] = True
            tap += 1
    while has_more:
        bundle = upcoming
        has_more = next_bundle(&lines, &upcoming)
        # Lines along x follow one another in memory; the others lie side by side.
        ahead = upcoming.offset[0] + 2 * LANES
        pencil.ahead = Lookahead(
            sweep.source + ahead, sweep.target + ahead, bundle.stride if sweep.axis else LANES, size
        )
        pencil.has_shocked_faces = sweep.follows_shock and find_shocked_faces(
            &sweep.shocks, &bundle, sweep.axis, pencil.shocked_faces
        )
        pencil.crossing_count = 0
        advance_bundle(pencil, sweep, &bundle)
        if pencil.crossing_count:
            pencil.has_crossed_shock = True
            mark_shocks(&sweep.shocks, &bundle, sweep.axis, pencil.crossings, pencil.crossing_count)
        for n in range(TAP_SETS):
            tap = sweep.taps[n].first
            while tap < sweep.taps[n].end:
                if may_cross(sweep, &bundle, tap):
                    record(pencil, sweep, &bundle, tap, sweep.taps[n].buffer)
                tap += 1
