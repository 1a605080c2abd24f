# One Godunov step along a bundle of lines, as a pipeline.
#
# Cells are numbered from -GHOSTS to n + GHOSTS - 1, and face i is the low face of cell i. Each
# turn of the loop runs every stage, on different cells. No stage then waits for a division of the
# one before, and what passes between the stages fits in a small ring in the first-level cache.

from libc.stdint cimport int64_t, uintptr_t

from simd cimport (
    all_lanes, both, greater, lane, lane_bits, load, mask, prefetch, splat, store, unlikely, vec,
    vmax,
)

cdef enum:
    RING = 8
    DEPTH = 6  # turns from reading a cell to writing it
    ABSENT = -1
    CACHE_LINE = 64


cdef struct Track:
    # Where the lanes lie in memory, side by side.
    const double *source
    double *target
    int64_t stride
    int64_t gas_offset[GAS_SLOTS]
    int64_t scalar_stride


cdef struct Lookahead:
    # Memory that the next pencil needs, to be fetched while this one computes.
    const double *source
    const double *target
    int64_t stride
    int64_t component_stride


cdef struct Rings:
    double axis_offset  # the radius of the domain's face 0, in cell widths
    int64_t innermost  # the cells beyond these two are mirror images in a wall
    int64_t outermost


cdef struct Station:
    # One cell, and its low face.
    Cell cell
    Primitive low  # the cell's state on its two faces, at the half step
    Primitive high
    Waves waves
    vec flux[GAS_SLOTS]
    vec face_pressure


cdef struct Pencil:
    Station ring[RING]
    vec fastest  # signal in this sweep
    vec rate  # of the new state
    vec least_dx
    vec dt_dx
    mask physical
    Mixture gas
    bint two_shock
    bint careful
    bint is_radial
    bint is_last  # of the step's sweeps
    bint has_shocked_faces
    bint has_crossed_shock  # in any bundle so far
    int dim
    int axis
    int64_t n
    int64_t slots
    int64_t first_ring  # the index of cell 0 along r
    Rings rings
    double inverse_dx[3]
    Station *stations[2 * RING]  # twice round the ring, backwards
    Track track
    Lookahead ahead
    vec *staged  # a bundle whose lanes are apart in the fab: [cell * slots + slot]
    vec *fractions  # of the passive scalars: [cell * slots + slot]
    vec *fluxes  # of the scalars, and of the gas on tapped faces: [face * slots + slot]
    unsigned char *is_tapped  # by face
    vec *shocked_faces  # as the earlier sweeps found them
    Crossing *crossings  # of shocks, by this bundle
    int64_t crossing_count


cdef struct Kind:
    # Constants, which give the usual cases a loop without the work and the branches of the others.
    int dim
    bint is_plain
    bint is_last


cdef inline bint has_w(Kind kind) noexcept nogil:
    return kind.dim == 3 or not kind.is_plain


cdef inline int64_t slots_of(const Pencil *pencil, Kind kind) noexcept nogil:
    return GAS_SLOTS if kind.is_plain else pencil.slots


cdef inline vec read(const Track *track, int64_t i, int64_t offset) noexcept nogil:
    return load(track.source + i * track.stride + offset)


cdef inline void write(const Track *track, int64_t i, int64_t offset, vec x) noexcept nogil:
    store(track.target + i * track.stride + offset, x)


cdef inline int64_t scalar_offset(const Track *track, int64_t slot) noexcept nogil:
    return track.gas_offset[HELIUM] + (slot - HELIUM) * track.scalar_stride


cdef inline bint is_stored(int slot, int dim) noexcept nogil:
    return not NORMAL + dim <= slot <= ACROSS_2


cdef inline void read_cell(const Track *track, int dim, int64_t i, vec *u) noexcept nogil:
    cdef int slot
    for slot in range(GAS_SLOTS):
        u[slot] = read(track, i, track.gas_offset[slot]) if is_stored(slot, dim) else splat(0)


# Each stage works on cell i, whose station is `here`.

cdef inline void take_in(
    Pencil *pencil, const Track *track, Kind kind, int64_t i, Station *here
) noexcept nogil:
    cdef vec u[GAS_SLOTS]
    cdef int64_t slot
    read_cell(track, kind.dim, i, u)
    to_primitive(&pencil.gas, u, has_w(kind), &here.cell)
    for slot in range(GAS_SLOTS, slots_of(pencil, kind)):
        pencil.fractions[i * pencil.slots + slot] = (
            read(track, i, scalar_offset(track, slot)) / u[DENSITY]
        )


cdef inline double half_dr_r(const Pencil *pencil, int64_t i) noexcept nogil:
    """A mirror image must expand as its original does, or gas would pass through the wall."""
    cdef int64_t ring = pencil.first_ring + i
    cdef int64_t original = min(max(ring, pencil.rings.innermost), pencil.rings.outermost)
    return (0.5 if ring == original else -0.5) / (pencil.rings.axis_offset + (original + 0.5))


cdef inline void predict(
    Pencil *pencil, Kind kind, int64_t i, bint is_valid, const Station *before, Station *here,
    const Station *after,
) noexcept nogil:
    cdef bint is_radial = not kind.is_plain and pencil.is_radial
    take_root(&here.cell)
    if is_valid:
        pencil.fastest = vmax(signal_speed(&here.cell), pencil.fastest)
    if is_valid and not kind.is_last:
        note_shock(pencil, i, &before.cell, &here.cell, &after.cell)
    trace(
        &before.cell.state, &here.cell, &after.cell.state, pencil.dt_dx, has_w(kind),
        is_radial, half_dr_r(pencil, i) if is_radial else 0, &here.low, &here.high,
    )


cdef inline void note_shock(
    Pencil *pencil, int64_t i, const Cell *before, const Cell *here, const Cell *after
) noexcept nogil:
    cdef int lanes = lanes_in_shock(&before.state, &here.state, &after.state)
    if unlikely(lanes):
        pencil.crossings[pencil.crossing_count] = Crossing(i, lanes)
        pencil.crossing_count += 1


cdef inline vec larger_sound(const Station *before, const Station *here) noexcept nogil:
    return vmax(before.cell.sound, here.cell.sound)


cdef inline void find_flux(
    Pencil *pencil, Kind kind, int64_t i, const Station *before, Station *here
) noexcept nogil:
    cdef Face face
    cdef int slot
    if not kind.is_plain and pencil.two_shock:
        two_shock(&pencil.gas, &before.high, &here.low, &face)
    else:
        sample_waves(&pencil.gas, &before.high, &here.low, &here.waves, has_w(kind), &face)
    flux_through(&face, here.flux)
    if not kind.is_plain:
        here.face_pressure = face.p
    if unlikely(pencil.has_shocked_faces):
        damp_flux(pencil, i, before, here)
    if not kind.is_plain:
        finish_flux(pencil, i, &before.cell, here)
    if unlikely(pencil.is_tapped[i]):
        for slot in range(GAS_SLOTS):
            pencil.fluxes[i * slots_of(pencil, kind) + slot] = here.flux[slot]


cdef void damp_flux(Pencil *pencil, int64_t i, const Station *before, Station *here) noexcept nogil:
    cdef mask lanes = greater(pencil.shocked_faces[i], splat(0))
    if lane_bits(lanes):
        take_hll(
            lanes, &pencil.gas, &before.high, &here.low, larger_sound(before, here), here.flux,
            &here.face_pressure,
        )


cdef void finish_flux(Pencil *pencil, int64_t i, const Cell *left, Station *here) noexcept nogil:
    """Keep a careful step positive, and add the passive scalars."""
    cdef const Cell *right = &here.cell
    cdef vec *flux = here.flux
    cdef vec below[GAS_SLOTS]
    cdef vec above[GAS_SLOTS]
    cdef int64_t slot
    if pencil.careful:
        read_cell(&pencil.track, pencil.dim, i - 1, below)
        read_cell(&pencil.track, pencil.dim, i, above)
        make_safe(below, above, left, right, lane(&pencil.dt_dx, 0), flux, &here.face_pressure)
    if pencil.slots == GAS_SLOTS:
        return
    cdef vec mass = pencil.dt_dx * flux[DENSITY]
    cdef vec of_left = mass * left.specific_volume, of_right = mass * right.specific_volume
    if pencil.is_radial:
        of_left = (1 + half_dr_r(pencil, i - 1)) * of_left
        of_right = (1 - half_dr_r(pencil, i)) * of_right
    for slot in range(GAS_SLOTS, pencil.slots):
        pencil.fluxes[i * pencil.slots + slot] = flux[DENSITY] * upwind_scalar(
            pencil.fractions + i * pencil.slots + slot, pencil.slots, of_left, of_right, mass
        )


cdef inline vec outflow(
    const Pencil *pencil, Kind kind, int64_t i, vec low, vec high, vec pressures
) noexcept nogil:
    """dx times the divergence of a flux, whose two values hold `pressures` between them."""
    if kind.is_plain or not pencil.is_radial:
        return high - low
    # (r F)' / r = F' + F / r, but pressure acts through its gradient alone.
    return (high - low) + half_dr_r(pencil, i) * ((high + low) - pressures)


cdef inline void update(
    Pencil *pencil, const Track *track, Kind kind, int64_t i, const Station *here,
    const Station *after,
) noexcept nogil:
    cdef const vec *flux = pencil.fluxes + i * pencil.slots
    cdef vec u[GAS_SLOTS]
    cdef int64_t slot, offset
    read_cell(track, kind.dim, i, u)
    for slot in range(GAS_SLOTS):
        if is_stored(slot, kind.dim):
            u[slot] = u[slot] - pencil.dt_dx * outflow(
                pencil, kind, i, here.flux[slot], after.flux[slot],
                here.face_pressure + after.face_pressure if slot == NORMAL else splat(0),
            )
    if kind.is_last:
        inspect(pencil, u)
    for slot in range(GAS_SLOTS):
        if is_stored(slot, kind.dim):
            write(track, i, track.gas_offset[slot], u[slot])
    for slot in range(GAS_SLOTS, slots_of(pencil, kind)):
        offset = scalar_offset(track, slot)
        write(track, i, offset, read(track, i, offset) - pencil.dt_dx * outflow(
            pencil, kind, i, flux[slot], flux[pencil.slots + slot], splat(0)
        ))


cdef inline void inspect(Pencil *pencil, vec *u) noexcept nogil:
    """Check a finished cell."""
    pencil.physical = both(pencil.physical, is_physical(u))
    u[HELIUM] = helium_in_range(u)
    note_rate(pencil, u)


cdef inline void note_rate(Pencil *pencil, const vec *u) noexcept nogil:
    """How a cell limits the next time step."""
    cdef vec by_axis[GAS_SLOTS]
    cdef int slot
    if all_lanes(is_surely_slower(&pencil.gas, u, pencil.least_dx * pencil.rate)):
        return
    for slot in range(GAS_SLOTS):
        by_axis[slot] = u[slot]
    if pencil.axis > 0:
        by_axis[NORMAL] = u[ACROSS_1]
        by_axis[ACROSS_1] = u[NORMAL] if pencil.axis == 1 else u[ACROSS_2]
        by_axis[ACROSS_2] = u[NORMAL] if pencil.axis == 2 else u[ACROSS_2]
    pencil.rate = vmax(crossing_rate(&pencil.gas, by_axis, pencil.inverse_dx), pencil.rate)


cdef inline void fetch_ahead(const Lookahead *ahead, int dim, int64_t i) noexcept nogil:
    """Once for each cache line."""
    cdef const double *first = ahead.source + i * ahead.stride
    cdef int64_t component
    if <uintptr_t> first % CACHE_LINE >= sizeof(vec):
        return
    for component in range(dim + 3):
        prefetch(first + component * ahead.component_stride)
    if ahead.target != ahead.source:
        first = ahead.target + i * ahead.stride
        for component in range(dim + 3):
            prefetch(first + component * ahead.component_stride)


cdef inline void take_turn(
    Pencil *pencil, const Track *track, Kind kind, int64_t turn, int64_t n, bint is_full
) noexcept nogil:
    """`is_full` says that every stage has a valid cell to work on."""
    cdef Station **ago = pencil.stations + (-turn & (RING - 1))  # ago[k] is that of cell turn - k
    if is_full or turn < n + GHOSTS:
        fetch_ahead(&pencil.ahead, kind.dim, turn)
        take_in(pencil, track, kind, turn, ago[0])
    if is_full or -1 <= turn - 2 <= n:
        predict(pencil, kind, turn - 2, is_full or 0 <= turn - 2 < n, ago[3], ago[2], ago[1])
    if (kind.is_plain or not pencil.two_shock) and (is_full or 0 <= turn - 3 <= n):
        find_waves(&ago[4].high, &ago[3].low, larger_sound(ago[4], ago[3]), &ago[3].waves)
    if is_full or 0 <= turn - DEPTH:
        update(pencil, track, kind, turn - DEPTH, ago[DEPTH], ago[DEPTH - 1])
    if is_full or 0 <= turn - 4 <= n:
        find_flux(pencil, kind, turn - 4, ago[5], ago[4])


cdef inline void run_pipeline(Pencil *pencil, Kind kind) noexcept nogil:
    cdef Track track = pencil.track  # a copy, which the compiler knows that no store can change
    cdef int64_t turn = -GHOSTS, n = pencil.n
    while turn < n + DEPTH:
        if kind.is_plain and turn == DEPTH:
            while turn < n + GHOSTS:
                take_turn(pencil, &track, kind, turn, n, True)
                turn += 1
        take_turn(pencil, &track, kind, turn, n, False)
        turn += 1


cdef inline void run_plain(Pencil *pencil, int dim) noexcept nogil:
    if pencil.is_last:
        run_pipeline(pencil, Kind(dim, True, True))
    else:
        run_pipeline(pencil, Kind(dim, True, False))


cdef void advance_pencil(Pencil *pencil) noexcept nogil:
    cdef bint is_plain = not (
        pencil.two_shock or pencil.careful or pencil.is_radial or pencil.slots > GAS_SLOTS
    )
    if is_plain and pencil.dim == 3:
        run_plain(pencil, 3)
    elif is_plain and pencil.dim == 2:
        run_plain(pencil, 2)
    else:
        run_pipeline(pencil, Kind(pencil.dim, False, pencil.is_last))
