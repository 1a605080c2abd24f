# One Godunov step along a bundle of lines, as a pipeline.
#
# Cells are numbered from -GHOSTS to n + GHOSTS - 1, and face i is the low face of cell i. Each
# turn of the loop runs every stage, on different cells. No stage then waits for a division of the
# one before, and what passes between the stages fits in a small ring in the first-level cache.

from libc.stdint cimport int64_t

from simd cimport (
    all_lanes, both, greater, lane_bits, load, mask, prefetch, splat, store, vec, vmax,
)

cdef enum:
    RING = 8
    DEPTH = 6  # turns from reading a cell to writing it
    ABSENT = -1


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
    mask physical
    Mixture gas
    bint two_shock
    bint careful
    bint is_radial
    bint is_last  # of the step's sweeps
    bint keeps_fluxes
    bint has_shocked_faces
    bint has_crossed_shock  # in any bundle so far
    int dim
    int axis
    int64_t n
    int64_t slots
    double dt_dx
    int64_t first_ring  # the index of cell 0 along r
    Rings rings
    double inverse_dx[3]
    double least_dx
    Track track
    Lookahead ahead
    vec *staged  # a bundle whose lanes are apart in the fab: [cell * slots + slot]
    vec *fractions  # of the passive scalars: [cell * slots + slot]
    vec *fluxes  # [face * slots + slot]
    vec *shocked_faces  # as the earlier sweeps found them
    Crossing *crossings  # of shocks, by this bundle
    int64_t crossing_count


cdef inline Station *station(Pencil *pencil, int64_t i) noexcept nogil:
    return pencil.ring + (i & (RING - 1))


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


cdef inline void take_in(
    Pencil *pencil, const Mixture *gas, const Track *track, int dim, bint plain, int64_t i
) noexcept nogil:
    cdef Cell *cell = &station(pencil, i).cell
    cdef vec u[GAS_SLOTS]
    cdef int64_t slot
    read_cell(track, dim, i, u)
    to_primitive(gas, u, cell)
    for slot in range(GAS_SLOTS, GAS_SLOTS if plain else pencil.slots):
        pencil.fractions[i * pencil.slots + slot] = (
            read(track, i, scalar_offset(track, slot)) / u[DENSITY]
        )


cdef inline double half_dr_r(const Pencil *pencil, int64_t i) noexcept nogil:
    """A mirror image must expand as its original does, or gas would pass through the wall."""
    cdef int64_t ring = pencil.first_ring + i
    cdef int64_t original = min(max(ring, pencil.rings.innermost), pencil.rings.outermost)
    return (0.5 if ring == original else -0.5) / (pencil.rings.axis_offset + (original + 0.5))


cdef inline void predict(Pencil *pencil, bint plain, int64_t i) noexcept nogil:
    cdef bint is_radial = not plain and pencil.is_radial
    cdef Station *here = station(pencil, i)
    take_root(&here.cell)
    trace(
        &station(pencil, i - 1).cell.state, &here.cell, &station(pencil, i + 1).cell.state,
        pencil.dt_dx, is_radial, half_dr_r(pencil, i) if is_radial else 0, &here.low, &here.high,
    )


cdef inline void find_flux(
    Pencil *pencil, const Mixture *gas, bint plain, int64_t i
) noexcept nogil:
    cdef Station *here = station(pencil, i)
    cdef Face face
    cdef int slot
    if not plain and pencil.two_shock:
        two_shock(gas, &station(pencil, i - 1).high, &here.low, &face)
    else:
        sample_waves(gas, &station(pencil, i - 1).high, &here.low, &here.waves, &face)
    flux_through(&face, here.flux)
    if not plain:
        here.face_pressure = face.p
    if pencil.has_shocked_faces and lane_bits(greater(pencil.shocked_faces[i], splat(0))):
        damp_flux(pencil, i)
    if not plain:
        finish_flux(pencil, i)
    if pencil.keeps_fluxes:
        for slot in range(GAS_SLOTS):
            pencil.fluxes[i * pencil.slots + slot] = here.flux[slot]


cdef void damp_flux(Pencil *pencil, int64_t i) noexcept nogil:
    cdef Station *here = station(pencil, i)
    cdef const Station *before = station(pencil, i - 1)
    take_hll(
        greater(pencil.shocked_faces[i], splat(0)), &pencil.gas, &before.high, &here.low,
        vmax(before.cell.sound, here.cell.sound), here.flux, &here.face_pressure,
    )


cdef void finish_flux(Pencil *pencil, int64_t i) noexcept nogil:
    """Keep a careful step positive, and add the passive scalars."""
    cdef Station *here = station(pencil, i)
    cdef const Cell *left = &station(pencil, i - 1).cell
    cdef vec below[GAS_SLOTS]
    cdef vec above[GAS_SLOTS]
    cdef int64_t slot
    if pencil.careful:
        read_cell(&pencil.track, pencil.dim, i - 1, below)
        read_cell(&pencil.track, pencil.dim, i, above)
        make_safe(below, above, left, &here.cell, pencil.dt_dx, here.flux, &here.face_pressure)
    if pencil.slots == GAS_SLOTS:
        return
    cdef vec mass = pencil.dt_dx * here.flux[DENSITY]
    cdef vec of_left = mass * left.specific_volume, of_right = mass * here.cell.specific_volume
    if pencil.is_radial:
        of_left = (1 + half_dr_r(pencil, i - 1)) * of_left
        of_right = (1 - half_dr_r(pencil, i)) * of_right
    for slot in range(GAS_SLOTS, pencil.slots):
        pencil.fluxes[i * pencil.slots + slot] = here.flux[DENSITY] * upwind_scalar(
            pencil.fractions + i * pencil.slots + slot, pencil.slots, of_left, of_right, mass
        )


cdef inline vec outflow(
    const Pencil *pencil, bint plain, int64_t i, vec low, vec high, vec pressures
) noexcept nogil:
    """dx times the divergence of a flux, whose two values hold `pressures` between them."""
    if plain or not pencil.is_radial:
        return high - low
    # (r F)' / r = F' + F / r, but pressure acts through its gradient alone.
    return (high - low) + half_dr_r(pencil, i) * ((high + low) - pressures)


cdef inline void update(
    Pencil *pencil, const Mixture *gas, const Track *track, int dim, bint plain, int64_t i
) noexcept nogil:
    cdef const Station *low = station(pencil, i)
    cdef const Station *high = station(pencil, i + 1)
    cdef const vec *flux = pencil.fluxes + i * pencil.slots
    cdef vec u[GAS_SLOTS]
    cdef int64_t slot, offset
    pencil.fastest = vmax(signal_speed(&low.cell), pencil.fastest)
    read_cell(track, dim, i, u)
    for slot in range(GAS_SLOTS):
        if is_stored(slot, dim):
            u[slot] = u[slot] - pencil.dt_dx * outflow(
                pencil, plain, i, low.flux[slot], high.flux[slot],
                low.face_pressure + high.face_pressure if slot == NORMAL else splat(0),
            )
    if pencil.is_last:
        inspect(pencil, gas, u)
    else:
        note_shock(pencil, i)
    for slot in range(GAS_SLOTS):
        if is_stored(slot, dim):
            write(track, i, track.gas_offset[slot], u[slot])
    for slot in range(GAS_SLOTS, GAS_SLOTS if plain else pencil.slots):
        offset = scalar_offset(track, slot)
        write(track, i, offset, read(track, i, offset) - pencil.dt_dx * outflow(
            pencil, plain, i, flux[slot], flux[pencil.slots + slot], splat(0)
        ))


cdef inline void note_shock(Pencil *pencil, int64_t i) noexcept nogil:
    cdef int lanes = lanes_in_shock(
        &station(pencil, i - 1).cell.state, &station(pencil, i).cell.state,
        &station(pencil, i + 1).cell.state,
    )
    if lanes:
        pencil.crossings[pencil.crossing_count] = Crossing(i, lanes)
        pencil.crossing_count += 1


cdef inline void inspect(Pencil *pencil, const Mixture *gas, vec *u) noexcept nogil:
    """Check a finished cell, and note how it limits the next time step."""
    cdef vec by_axis[GAS_SLOTS]
    cdef int slot
    pencil.physical = both(pencil.physical, is_physical(u))
    u[HELIUM] = helium_in_range(u)
    if all_lanes(is_surely_slower(gas, u, pencil.least_dx * pencil.rate)):
        return
    for slot in range(GAS_SLOTS):
        by_axis[slot] = u[slot]
    if pencil.axis > 0:
        by_axis[NORMAL] = u[ACROSS_1]
        by_axis[ACROSS_1] = u[NORMAL] if pencil.axis == 1 else u[ACROSS_2]
        by_axis[ACROSS_2] = u[NORMAL] if pencil.axis == 2 else u[ACROSS_2]
    pencil.rate = vmax(crossing_rate(gas, by_axis, pencil.inverse_dx), pencil.rate)


cdef inline void fetch_ahead(const Lookahead *ahead, int dim, int64_t i) noexcept nogil:
    cdef int64_t component
    for component in range(dim + 3):
        prefetch(ahead.source + i * ahead.stride + component * ahead.component_stride)
    if ahead.target != ahead.source:
        for component in range(dim + 3):
            prefetch(ahead.target + i * ahead.stride + component * ahead.component_stride)


cdef inline void take_turn(
    Pencil *pencil, const Mixture *gas, const Track *track, int dim, bint plain, int64_t turn,
    int64_t n, bint is_full,
) noexcept nogil:
    """`is_full` says that every stage has a valid cell to work on."""
    cdef Station *here
    cdef Station *before
    if is_full or turn < n + GHOSTS:
        fetch_ahead(&pencil.ahead, dim, turn)
        take_in(pencil, gas, track, dim, plain, turn)
    if is_full or -1 <= turn - 2 <= n:
        predict(pencil, plain, turn - 2)
    if (plain or not pencil.two_shock) and (is_full or 0 <= turn - 3 <= n):
        before, here = station(pencil, turn - 4), station(pencil, turn - 3)
        find_waves(&before.high, &here.low, vmax(before.cell.sound, here.cell.sound), &here.waves)
    if is_full or 0 <= turn - DEPTH:
        update(pencil, gas, track, dim, plain, turn - DEPTH)
    if is_full or 0 <= turn - 4 <= n:
        find_flux(pencil, gas, plain, turn - 4)


cdef inline void run_pipeline(Pencil *pencil, int dim, bint plain) noexcept nogil:
    # Copies, which the compiler knows that no store can change.
    cdef Mixture gas = pencil.gas
    cdef Track track = pencil.track
    cdef int64_t turn = -GHOSTS, n = pencil.n
    while turn < n + DEPTH:
        while plain and DEPTH <= turn < n:
            take_turn(pencil, &gas, &track, dim, plain, turn, n, True)
            turn += 1
        take_turn(pencil, &gas, &track, dim, plain, turn, n, False)
        turn += 1


cdef void advance_pencil(Pencil *pencil) noexcept nogil:
    """Constant arguments give the usual cases a loop without the branches of the others."""
    cdef bint plain = not (
        pencil.two_shock or pencil.careful or pencil.is_radial or pencil.slots > GAS_SLOTS
    )
    if plain and pencil.dim == 3:
        run_pipeline(pencil, 3, True)
    elif plain and pencil.dim == 2:
        run_pipeline(pencil, 2, True)
    else:
        run_pipeline(pencil, pencil.dim, False)
