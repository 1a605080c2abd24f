# Weighted sums of one array's points, with weights that are a product over the axes.

cdef extern from * nogil:
    """
    SIMD vec load_doubled(const double *from) {
        vec x = {0};
        for (int n = 0; n < LANES; n++) x[n] = from[n / 2];
        return x;
    }
    """
    vec load_doubled(const double *origin)


cdef struct Taps:
    int64_t count
    const int64_t *places
    const double *weights


cdef struct Source:
    const Region *regions
    const double *data
    const Operator *op  # if there is one, the points are those of rhs - A data
    const double *rhs


# Pairs of points from `first` on, each with the taps of the pair before, moved by `shift`.
cdef struct Run:
    int64_t first
    int64_t pairs
    int64_t shift


cdef inline Taps from_row(Taps taps, int64_t row) noexcept nogil:
    return Taps(taps.count, taps.places + row * taps.count, taps.weights + row * taps.count)


cdef Taps taps_of(const int64_t[:, ::1] places, const double[:, ::1] weights):
    return Taps(places.shape[1], &places[0, 0], &weights[0, 0])


cdef Run regular_run(Taps x, int64_t n) noexcept nogil:
    """Where a row is halved (a shift of 4) or doubled (1). Its ends may be mirrored."""
    cdef Run run = Run(0, 0, 0)
    cdef int64_t tap
    if x.count != 2 or n < 4:
        return run
    run.first = x.places[2] != x.places[0] + 2
    x = from_row(x, run.first)
    run.shift = 4 if x.places[2] == x.places[0] + 2 else 1
    while run.first + 2 * run.pairs + 2 <= n:
        for tap in range(4):
            if (
                x.weights[4 * run.pairs + tap] != x.weights[tap if run.shift == 1 else tap & 1]
                or x.places[4 * run.pairs + tap] - x.places[0] - run.shift * run.pairs
                != (tap & 1 if run.shift == 1 else tap)
            ):
                return run
        run.pairs += 1
    return run


cdef inline void put(double *target, double value, bint add) noexcept nogil:
    target[0] = target[0] + value if add else value


cdef inline void sum_points(
    int64_t count, Taps x, int64_t first, int64_t end, const double *line, double *target, bint add
) noexcept nogil:
    cdef int64_t i, tap
    cdef double total
    for i in range(first, end):
        total = x.weights[count * i] * line[x.places[count * i]]
        for tap in range(count * i + 1, count * (i + 1)):
            total += x.weights[tap] * line[x.places[tap]]
        put(target + i, total, add)


cdef inline int64_t sum_run(
    Run run, Taps x, const double *line, double *target, bint add
) noexcept nogil:
    """As `sum_points`, by vectors. It gives the number of points that it has set."""
    cdef double a = x.weights[0], b = x.weights[1]
    cdef vec left = alternating(splat(a), splat(x.weights[2])), total
    cdef vec right = alternating(splat(b), splat(x.weights[3]))
    cdef int64_t i, vectors = 2 * run.pairs // LANES
    line += x.places[0]
    if run.shift == 4:
        for i in range(2 * run.pairs):
            put(target + i, a * line[2 * i] + b * line[2 * i + 1], add)
        return 2 * run.pairs
    for i in range(vectors):
        prefetch(target + 256)
        total = left * load_doubled(line) + right * load_doubled(line + 1)
        store(target, load(target) + total if add else total)
        line, target = line + LANES // 2, target + LANES
    return vectors * LANES


cdef inline void sum_along_row(
    Run run, Taps x, int64_t n, const double *line, double *target, bint add
) noexcept nogil:
    cdef int64_t done = 0
    if run.pairs:
        sum_points(2, x, 0, run.first, line, target, add)
        done = run.first + sum_run(run, from_row(x, run.first), line, target + run.first, add)
    # A constant count unrolls the commonest cases.
    if x.count == 2:
        sum_points(2, x, done, n, line, target, add)
    elif x.count == 3:
        sum_points(3, x, 0, n, line, target, add)
    else:
        sum_points(x.count, x, 0, n, line, target, add)


cdef inline const double *source_row(
    const Source *source, int64_t box, int64_t j, int64_t k, double *room
) noexcept nogil:
    if not source.op:
        return source.data + offset(&source.regions[box].window, 1, 0, j, k)
    residual_row(source.op, box, j, k, source.data, source.rhs, room)
    return room


cdef struct Term:
    const double *row
    vec weight


cdef inline Term term_of(
    const Source *source, int64_t box, Taps y, Taps z, int64_t tap, double *room
) noexcept nogil:
    cdef int64_t j = tap & (y.count - 1), k = tap >> (y.count >> 1)  # y has 1, 2 or 4 taps
    room += tap * source.regions[box].n[0]
    return Term(
        source_row(source, box, y.places[j], z.places[k], room), splat(y.weights[j] * z.weights[k])
    )


cdef inline vec sum_of_two(Term a, Term b, int64_t i, bint is_wide) noexcept nogil:
    return a.weight * fetch(a.row + i, is_wide) + b.weight * fetch(b.row + i, is_wide)


cdef inline void sum_few_rows(
    const Source *source, int64_t box, Taps y, Taps z, bint are_four, double *line, double *room
) noexcept nogil:
    """Two or four, in one pass."""
    cdef Term a = term_of(source, box, y, z, 0, room), b = term_of(source, box, y, z, 1, room)
    cdef Term c = term_of(source, box, y, z, 2, room) if are_four else a
    cdef Term d = term_of(source, box, y, z, 3, room) if are_four else b
    cdef int64_t i = 0, n = source.regions[box].n[0]
    cdef vec rest
    while i + LANES <= n:
        rest = sum_of_two(c, d, i, True) if are_four else splat(0)
        store(line + i, sum_of_two(a, b, i, True) + rest)
        i += LANES
    while i < n:
        rest = sum_of_two(c, d, i, False) if are_four else splat(0)
        line[i], i = first_lane(sum_of_two(a, b, i, False) + rest), i + 1


cdef inline double sum_single_points(
    const Source *source, int64_t box, Taps y, Taps z
) noexcept nogil:
    cdef const Window *window = &source.regions[box].window
    cdef double total = 0
    cdef int64_t j, k
    for k in range(z.count):
        for j in range(y.count):
            total += (y.weights[j] * z.weights[k]) * (
                source.data[offset(window, 1, 0, y.places[j], z.places[k])]
            )
    return total


cdef inline void sum_rows(
    const Source *source, int64_t box, Taps y, Taps z, double *line, double *room
) noexcept nogil:
    """Into `line`, the weighted sum of the source's rows that the first taps name."""
    cdef const double *row
    cdef double weight
    cdef int64_t i, j, k, n = source.regions[box].n[0]
    if y.count * z.count == 4:
        sum_few_rows(source, box, y, z, True, line, room)
    elif y.count * z.count == 2:
        sum_few_rows(source, box, y, z, False, line, room)
    elif n == 1 and not source.op:  # as on an interface across x
        line[0] = sum_single_points(source, box, y, z)
    else:
        memset(line, 0, n * sizeof(double))
        for k in range(z.count):
            for j in range(y.count):
                row = source_row(source, box, y.places[j], z.places[k], room)
                weight = y.weights[j] * z.weights[k]
                for i in range(n):
                    line[i] += weight * row[i]


cdef void resample_rows(
    Walk walk, const Region *targets, double *target, Source source, const int64_t *starts,
    const Taps *taps, bint add, double *line,
) noexcept nogil:
    cdef int64_t box = -1
    cdef double *result
    cdef Taps x = taps[0], y, z
    cdef Run run = Run(0, 0, 0)
    while next_row(&walk):
        if walk.block != box:
            box = walk.block
            x = from_row(taps[0], starts[3 * box])
            run = regular_run(x, walk.n[0])
        y = from_row(taps[1], starts[3 * box + 1] + walk.j)
        z = from_row(taps[2], starts[3 * box + 2] + walk.k)
        sum_rows(&source, box, y, z, line, line + source.regions[box].n[0])
        result = target + offset(&targets[box].window, 1, 0, walk.j, walk.k)
        if add:
            sum_along_row(run, x, walk.n[0], line, result, True)
        else:
            sum_along_row(run, x, walk.n[0], line, result, False)


@cython.auto_pickle(False)
cdef class WeightedSums:
    """Each target region comes from its source region.

    taps[axis] is (places, weights), each [point, tap]. The points of region n begin at
    starts[n, axis], and places count from the corner of the source region.
    """

    cdef const int64_t[:, ::1] targets, sources, starts
    cdef double[:, ::1] lines
    cdef Taps taps[3]
    cdef Blocks blocks
    cdef object kept

    def __init__(self, targets, sources, starts, taps, int threads):
        self.targets, self.sources, self.starts, self.kept = targets, sources, starts, taps
        self.blocks = blocks_of(self.targets, REGION_SHAPE, threads)
        if self.blocks.count:
            for axis, (places, weights) in enumerate(taps):
                self.taps[axis] = taps_of(places, weights)
            # A line, four rows of a residual, and a gap before those of the next thread.
            self.lines = np.empty((self.blocks.threads, 5 * sources[:, REGION_SHAPE].max() + 512))

    def run(
        self, double[::1] target, const double[::1] source, bint add=False, Stencil stencil=None,
        const double[::1] rhs=None,
    ):
        """Set the target regions, or add to them.

        With a stencil on the source regions, rhs - A source stands for the source.
        """
        if not self.blocks.count:
            return
        cdef Source origin = Source(<const Region *> &self.sources[0, 0], &source[0], NULL, NULL)
        cdef int thread
        if stencil is not None:
            origin.op, origin.rhs = &stencil.op, &rhs[0]
        for thread in prange(self.blocks.threads, nogil=True, num_threads=self.blocks.threads):
            resample_rows(
                walk_of(self.blocks, thread), <const Region *> &self.targets[0, 0], &target[0],
                origin, &self.starts[0, 0], self.taps, add, &self.lines[thread, 0],
            )
