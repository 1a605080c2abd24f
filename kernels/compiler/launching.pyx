"""Takes regions of fabs through a sequence of compiled stencils, tile by tile.

A stencil reads a field where it lies, unless its stores could spoil what it has yet to read, or
its vectors would pass the end of the buffer. Then it reads a copy.
"""

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_Calloc, PyMem_Free, PyMem_Realloc
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t, uintptr_t
from libc.string cimport memcpy

import numpy as np

cdef enum:
    WIDEST_VECTOR = 8
    CACHE_LINE = 64
    WITHIN_TILE = 8  # a hazard's bit, after one for each axis
    NEW_BOX = 15


cdef struct Fab:
    # A row of a table of fabs. In a table of regions, `start` is the row of the region's fab.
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


cdef struct Sizes:
    int64_t lanes
    int64_t reads
    int64_t writes
    int64_t maxima
    int64_t scratch
    int64_t tile[3]
    int64_t least_extent[3]
    int64_t strides[3]


cdef struct Port:
    # A field that is read, or one that is written. Margins count from the ends of the box.
    int64_t field
    int64_t needed_lo[3]
    int64_t needed_hi[3]
    int64_t touched_lo[3]  # with the values that are loaded and then discarded
    int64_t touched_hi[3]


cdef struct View:
    char *origin
    int64_t strides[3]  # along y, z and the components, in items


cdef struct Frame:
    # What the machine code knows of a tile. A View for each port follows it.
    int64_t n[3]
    int64_t moved  # a bit for each axis along which the last tile lay elsewhere
    int64_t from_level[3]
    int64_t from_first[3]
    int64_t from_end[3]
    int64_t to_next[3]  # the way to the next tile


ctypedef void (*TileFunction)(Frame *, const double *, const double *, double *) noexcept nogil


cdef struct Binding:
    char *data
    int64_t size  # in bytes
    int64_t slack  # more that may be read
    int64_t item
    const Fab *fabs  # or NULL, for a temporary
    int64_t count  # of fabs, or the temporary's number
    int64_t components
    int64_t ghosts
    int64_t place  # of a temporary in the thread's room


cdef struct TapSet:
    int64_t axis
    const int64_t *fluxes  # where each component lies in scratch
    int64_t components
    double weight
    const Tap *rows
    const int64_t *starts
    double *buffer


cdef struct Step:
    TileFunction function
    const Sizes *sizes
    const Port *ports
    const int64_t *hazards  # [read, write]
    int dim
    int64_t grow[3]
    const double *numbers
    const double *tables
    double *maxima  # [maximum, region]
    Binding *bindings  # for each port
    int64_t bound
    TapSet *taps
    int64_t tap_sets


cdef struct Tiling:
    # A step's box, and how it is cut.
    int64_t lo[3]
    int64_t n[3]
    int64_t width[3]
    int64_t count[3]


cdef struct Room:
    # Where things lie in a thread's work space, in bytes. The frame comes first.
    int64_t scratch
    int64_t copies
    int64_t size


cdef inline int64_t rounded_up(int64_t n, int64_t unit) noexcept nogil:
    return (n + unit - 1) // unit * unit


cdef Tiling tiling_of(const Step *step, const Fab *region) noexcept nogil:
    cdef Tiling box
    cdef int64_t points, most
    cdef int axis
    for axis in range(3):
        box.lo[axis] = region.lo[axis] - step.grow[axis]
        box.n[axis] = region.n[axis] + 2 * step.grow[axis]
        points, most = max(box.n[axis] + step.sizes.least_extent[axis], 1), step.sizes.tile[axis]
        box.width[axis] = (points - 1) // ((points - 1) // most + 1) + 1
        if axis == 0:
            box.width[0] = rounded_up(box.width[0], step.sizes.lanes)
        box.count[axis] = (points - 1) // box.width[axis] + 1
    return box


cdef Fab grown_fab(const Binding *binding, const Fab *region, int dim) noexcept nogil:
    """With its ghost cells, and with `start` in bytes."""
    cdef Fab fab = binding.fabs[region.start] if binding.fabs else region[0]
    cdef int axis
    fab.start = fab.start * binding.components * binding.item if binding.fabs else 0
    for axis in range(dim):
        fab.lo[axis] -= binding.ghosts
        fab.n[axis] += 2 * binding.ghosts
    return fab


cdef inline int64_t bytes_of(const Fab *fab, const Binding *binding) noexcept nogil:
    return fab.n[0] * fab.n[1] * fab.n[2] * binding.components * binding.item


cdef inline int64_t index_in(const Fab *fab, int64_t i, int64_t j, int64_t k) noexcept nogil:
    return i - fab.lo[0] + fab.n[0] * (j - fab.lo[1] + fab.n[1] * (k - fab.lo[2]))


cdef Fab window_of(const Tiling *box, const int64_t *lo, const int64_t *hi) noexcept nogil:
    cdef Fab window
    cdef int axis
    window.start = 0
    for axis in range(3):
        window.lo[axis] = box.lo[axis] + lo[axis]
        window.n[axis] = max(box.n[axis] + hi[axis] - lo[axis], 0)
    return window


cdef Fab overlap(const Fab *a, const Fab *b) noexcept nogil:
    cdef Fab both
    cdef int axis
    both.start = 0
    for axis in range(3):
        both.lo[axis] = max(a.lo[axis], b.lo[axis])
        both.n[axis] = max(min(a.lo[axis] + a.n[axis], b.lo[axis] + b.n[axis]) - both.lo[axis], 0)
    return both


cdef inline int64_t points_in(const Fab *fab) noexcept nogil:
    return fab.n[0] * fab.n[1] * fab.n[2]


cdef bint is_overwritten(const Step *step, int64_t port, const Tiling *box) noexcept nogil:
    cdef const Binding *read = &step.bindings[port]
    cdef const Binding *written
    cdef int64_t n, cuts = WITHIN_TILE
    for n in range(3):
        cuts |= (box.count[n] > 1) << n
    for n in range(step.sizes.writes):
        written = &step.bindings[step.sizes.reads + n]
        if not read.fabs or not written.fabs:
            if read.fabs or written.fabs or read.count != written.count:
                continue
        elif read.data >= written.data + written.size or written.data >= read.data + read.size:
            continue
        elif (
            read.data != written.data or read.fabs != written.fabs or read.item != written.item
            or read.ghosts != written.ghosts or read.components != written.components
        ):
            return True
        if step.hazards[port * step.sizes.writes + n] & cuts:
            return True
    return False


cdef int64_t bytes_to_copy(
    const Step *step, int64_t port, const Tiling *box, const Fab *fab
) noexcept nogil:
    """The room for a copy of what a port reads, or 0 if it can read the fab itself."""
    cdef const Binding *binding = &step.bindings[port]
    cdef Fab window = window_of(box, step.ports[port].touched_lo, step.ports[port].touched_hi)
    cdef int64_t first = index_in(fab, window.lo[0], window.lo[1], window.lo[2])
    cdef int64_t end = (binding.components - 1) * points_in(fab) + index_in(
        fab,
        window.lo[0] + window.n[0] + step.sizes.lanes - 1,
        window.lo[1] + window.n[1] - 1,
        window.lo[2] + window.n[2] - 1,
    )
    if (
        fab.start + first * binding.item < 0
        or fab.start + end * binding.item > binding.size + binding.slack
        or is_overwritten(step, port, box)
    ):
        return rounded_up(bytes_of(&window, binding), CACHE_LINE) + CACHE_LINE
    return 0


cdef void copy_window(
    const Binding *binding, const char *source, const Fab *fab, char *target, const Fab *window
) noexcept nogil:
    cdef Fab both = overlap(fab, window)
    cdef int64_t _component, j, k, item = binding.item
    for _component in range(binding.components if points_in(&both) else 0):
        for k in range(both.lo[2], both.lo[2] + both.n[2]):
            for j in range(both.lo[1], both.lo[1] + both.n[1]):
                memcpy(
                    target + index_in(window, both.lo[0], j, k) * item,
                    source + index_in(fab, both.lo[0], j, k) * item,
                    both.n[0] * item,
                )
        source += points_in(fab) * item
        target += points_in(window) * item


cdef void find_views(
    const Step *step, const Fab *region, const Tiling *box, char *room, char *copies, View *views
) noexcept nogil:
    """Each begins at the first point of the box."""
    cdef const Binding *binding
    cdef Fab fab, window
    cdef char *data
    cdef int64_t port, size
    for port in range(step.bound):
        binding = &step.bindings[port]
        fab = grown_fab(binding, region, step.dim)
        data = binding.data + fab.start if binding.fabs else room + binding.place
        size = bytes_to_copy(step, port, box, &fab) if port < step.sizes.reads else 0
        if size:
            window = window_of(box, step.ports[port].touched_lo, step.ports[port].touched_hi)
            copy_window(binding, data, &fab, copies, &window)
            data, fab = copies, window
            copies += size
        views[port].origin = data + index_in(&fab, box.lo[0], box.lo[1], box.lo[2]) * binding.item
        views[port].strides[0] = fab.n[0]
        views[port].strides[1] = fab.n[0] * fab.n[1]
        views[port].strides[2] = points_in(&fab)


cdef void add_fluxes(
    const Step *step, const TapSet *taps, int64_t fab, const Frame *frame, const double *scratch
) noexcept nogil:
    """A face between two tiles belongs to the upper."""
    cdef Fab faces, patch, both
    cdef const double *flux
    cdef double *total
    cdef const int64_t *strides = &step.sizes.strides[0]
    cdef int64_t row, axis, component, i, j, k
    for axis in range(3):
        faces.lo[axis] = frame.from_level[axis]
        if frame.from_end[axis] + frame.n[axis] == 0:
            faces.n[axis] = frame.n[axis] + (axis == taps.axis)
        else:
            faces.n[axis] = frame.n[axis] + step.sizes.least_extent[axis]
    for row in range(taps.starts[3 * fab + taps.axis], taps.starts[3 * fab + taps.axis + 1]):
        for axis in range(3):
            patch.lo[axis], patch.n[axis] = taps.rows[row].lo[axis], taps.rows[row].n[axis]
        both = overlap(&faces, &patch)
        for component in range(taps.components if points_in(&both) else 0):
            for k in range(both.lo[2], both.lo[2] + both.n[2]):
                for j in range(both.lo[1], both.lo[1] + both.n[1]):
                    total = taps.buffer + taps.rows[row].start * taps.components
                    total += component * points_in(&patch) + index_in(&patch, both.lo[0], j, k)
                    flux = scratch + taps.fluxes[component] + both.lo[0] - faces.lo[0]
                    flux += (j - faces.lo[1]) * strides[1] + (k - faces.lo[2]) * strides[2]
                    for i in range(both.n[0]):
                        total[i] += taps.weight * flux[i]


cdef double largest_of(const double *lanes) noexcept nogil:
    cdef double largest = -INFINITY
    cdef int lane
    for lane in range(WIDEST_VECTOR):
        if lanes[lane] != lanes[lane]:
            return NAN
        largest = max(largest, lanes[lane])
    return largest + 0.0  # which zero wins would depend on the width of the vectors


cdef inline void aim_at_next(Frame *frame, const Tiling *box) noexcept nogil:
    cdef bint carries = True
    cdef int axis
    for axis in range(3):
        frame.to_next[axis] = box.width[axis] * carries
        carries &= frame.from_first[axis] == (box.count[axis] - 1) * box.width[axis]
        if carries:
            frame.to_next[axis] = -frame.from_first[axis]


cdef void run_step(
    const Step *step, const Fab *region, char *room, const Room *layout
) noexcept nogil:
    cdef Tiling box = tiling_of(step, region)
    cdef Frame *frame = <Frame *> room
    cdef View *views = <View *> (frame + 1)
    cdef View *corners = views + step.bound
    cdef double *scratch = <double *> (room + layout.scratch)
    cdef int64_t tile, n, axis, rest, place, at
    find_views(step, region, &box, room, room + layout.copies, corners)
    for n in range(step.sizes.maxima * WIDEST_VECTOR):
        scratch[n] = -INFINITY
    for tile in range(box.count[0] * box.count[1] * box.count[2]):
        frame.moved, rest = 0 if tile else NEW_BOX, tile
        for axis in range(3):
            place, rest = rest % box.count[axis], rest // box.count[axis]
            at = place * box.width[axis]
            frame.moved |= (at != frame.from_first[axis]) << axis
            frame.from_level[axis], frame.from_first[axis] = box.lo[axis] + at, at
            frame.from_end[axis] = at - box.n[axis]
            if place + 1 < box.count[axis]:
                frame.n[axis] = box.width[axis] - step.sizes.least_extent[axis]
            else:
                frame.n[axis] = box.n[axis] - at
        aim_at_next(frame, &box)
        for n in range(step.bound):
            views[n] = corners[n]
            views[n].origin += step.bindings[n].item * (
                frame.from_first[0]
                + frame.from_first[1] * views[n].strides[0]
                + frame.from_first[2] * views[n].strides[1]
            )
        step.function(frame, step.numbers, step.tables, scratch)
        for n in range(step.tap_sets):
            add_fluxes(step, &step.taps[n], region.start, frame, scratch)


cdef class Code:
    """Machine code at an address, which `owner` keeps alive, and rows that describe it."""

    cdef object owner
    cdef uintptr_t address
    cdef const int64_t[::1] sizes, ports, hazards, fluxes
    cdef readonly list fields  # for each port, with whether it is written

    def __init__(self, owner, address, sizes, ports, hazards, fluxes):
        self.owner, self.address, self.sizes = owner, address, sizes
        self.ports, self.hazards, self.fluxes = (
            np.append(rows, 0) for rows in (ports, hazards, fluxes)  # so that each has an address
        )
        fields = ports[:: sizeof(Port) // sizeof(int64_t)].tolist()
        self.fields = [(field, port >= sizes[1]) for port, field in enumerate(fields)]


cdef class Workspace:
    """Memory that is kept between launches, since new pages are slow."""

    cdef list idle

    def __init__(self):
        self.idle = []

    cdef object take(self, int64_t size):
        memory = self.idle.pop() if self.idle else None
        return np.zeros(size, np.uint8) if memory is None or len(memory) < size else memory


cdef class Launch:
    """Add each step, bind its ports in order and add its taps; then run.

    Unlike the other kernels it checks that all lies within the buffers, for that depends on every
    region, and would take Python too long.
    """

    cdef const int64_t[:, ::1] table
    cdef const Fab *regions
    cdef Step *steps
    cdef int64_t count, capacity, rows, temporaries
    cdef list held, names
    cdef Code code

    def __init__(self, const int64_t[:, ::1] regions, int64_t steps):
        cdef int64_t row
        self.table, self.rows, self.held, self.names = regions, regions.shape[0], [], []
        self.regions = fabs_in(regions)
        for row in range(self.rows):
            if regions[row, 0] < (regions[row - 1, 0] if row else 0):
                raise ValueError("regions must be sorted by their fabs")
            if min(regions[row, 4], regions[row, 5], regions[row, 6]) < 1:
                raise ValueError("a region is empty")
        self.steps, self.capacity = <Step *> allocated(PyMem_Calloc(steps, sizeof(Step))), steps

    def __dealloc__(self):
        for n in range(self.capacity):
            PyMem_Free(self.steps[n].bindings)
            PyMem_Free(self.steps[n].taps)
        PyMem_Free(self.steps)

    cdef char *address_of(self, array) except NULL:
        """Of a contiguous array, which is held from now on."""
        cdef Py_buffer view
        PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
        cdef char *address = <char *> view.buf
        PyBuffer_Release(&view)
        self.held.append(array)
        return address

    def add_step(self, Code code, int dim, grow, numbers, tables, maxima):
        cdef Step *step = &self.steps[self.count]
        self.count, self.code = self.count + 1, code
        self.held.append(code)
        self.names.append([])
        step.function, step.dim = <TileFunction> code.address, dim
        step.sizes, step.ports = <const Sizes *> &code.sizes[0], <const Port *> &code.ports[0]
        step.hazards = &code.hazards[0]
        for axis, cells in enumerate(grow):
            step.grow[axis] = cells
        step.numbers = <double *> self.address_of(numbers)
        step.tables = <double *> self.address_of(tables)
        step.maxima = <double *> self.address_of(maxima)
        step.bindings = <Binding *> allocated(PyMem_Calloc(len(code.fields), sizeof(Binding)))

    cdef Binding *next_binding(self, name, int64_t components, int64_t ghosts) except NULL:
        cdef Step *step = &self.steps[self.count - 1]
        cdef Binding *binding = &step.bindings[step.bound]
        if ghosts < 0:
            raise ValueError(f"{name} cannot have {ghosts} ghost cells")
        self.names[self.count - 1].append(name)
        step.bound += 1
        binding.components, binding.ghosts, binding.item = components, ghosts, sizeof(double)
        return binding

    def bind_buffer(self, name, values, const int64_t[:, ::1] fabs, components, ghosts, slack):
        cdef Binding *binding = self.next_binding(name, components, ghosts)
        binding.data, binding.size = self.address_of(values), values.nbytes
        binding.item, binding.fabs, binding.count = values.itemsize, fabs_in(fabs), fabs.shape[0]
        binding.slack = slack * binding.item
        self.held.append(fabs.base)
        if self.rows and self.regions[self.rows - 1].start >= binding.count:
            raise ValueError(f"a region lies in a fab that {name} does not have")

    def bind_temporary(self, name, int64_t number, components, ghosts):
        self.next_binding(name, components, ghosts).count = number
        self.temporaries = max(self.temporaries, number + 1)

    def add_taps(
        self, int64_t axis, int64_t first, int64_t components, double weight,
        const int64_t[:, ::1] table, const int64_t[::1] starts, double[::1] buffer,
    ):
        """`first` is the place of the flux's first component among those of all fluxes."""
        cdef Step *step = &self.steps[self.count - 1]
        cdef int64_t row, end
        if not table.shape[0] or not self.rows:
            return
        if table.shape[1] != 9 or starts.shape[0] < 3 * self.regions[self.rows - 1].start + 4:
            raise ValueError("the taps were made for other boxes")
        for row in range(table.shape[0]):
            end = table[row, 8] + table[row, 5] * table[row, 6] * table[row, 7]
            if table[row, 8] < 0 or end * components > buffer.shape[0]:
                raise ValueError("a tap lies outside its buffer")
        self.held += [table.base, starts.base, buffer.base]
        step.taps = <TapSet *> allocated(
            PyMem_Realloc(step.taps, (step.tap_sets + 1) * sizeof(TapSet))
        )
        step.taps[step.tap_sets] = TapSet(
            axis, &self.code.fluxes[first], components, weight, <const Tap *> &table[0, 0],
            &starts[0], &buffer[0],
        )
        step.tap_sets += 1

    cdef int64_t place_temporaries(self, int64_t start) noexcept:
        """From that byte on. Gives their end."""
        cdef Binding *binding
        cdef Fab fab
        cdef int64_t number, n, port, row, size
        for number in range(self.temporaries):
            size = 0
            for n in range(self.count):
                for port in range(self.steps[n].bound):
                    binding = &self.steps[n].bindings[port]
                    if binding.fabs or binding.count != number:
                        continue
                    for row in range(0 if size else self.rows):
                        fab = grown_fab(binding, &self.regions[row], self.steps[n].dim)
                        size = max(size, rounded_up(bytes_of(&fab, binding), CACHE_LINE))
                    binding.place, binding.size = start, size + CACHE_LINE
            start += size + CACHE_LINE
        return start

    cdef int64_t check(self, int64_t number, const Fab *region) except -1:
        """Gives the room that a step's copies take."""
        cdef const Step *step = &self.steps[number]
        cdef const Binding *binding
        cdef Tiling box = tiling_of(step, region)
        cdef Fab fab, needed, both
        cdef int64_t port, copies = 0
        for port in range(step.bound):
            binding = &step.bindings[port]
            fab = grown_fab(binding, region, step.dim)
            if fab.start < 0 or fab.start + bytes_of(&fab, binding) > binding.size:
                raise ValueError(f"a fab of {self.names[number][port]} lies outside its buffer")
            needed = window_of(&box, step.ports[port].needed_lo, step.ports[port].needed_hi)
            both = overlap(&fab, &needed)
            if points_in(&both) != points_in(&needed):
                raise IndexError(
                    f"the stencil reaches beyond the {binding.ghosts} ghost cells of "
                    f"{self.names[number][port]}"
                )
            if port < step.sizes.reads:
                copies += bytes_to_copy(step, port, &box, &fab)
        return copies

    cdef Room plan_room(self) except *:
        cdef Room layout
        cdef int64_t n, row, ports = 0, scratch = 0, copies = 0
        for n in range(self.count):
            ports = max(ports, self.steps[n].bound)
            scratch = max(scratch, self.steps[n].sizes.scratch)
        layout.scratch = rounded_up(sizeof(Frame) + 2 * ports * sizeof(View), CACHE_LINE)
        layout.copies = self.place_temporaries(layout.scratch + scratch * sizeof(double))
        for row in range(self.rows):
            for n in range(self.count):
                copies = max(copies, self.check(n, &self.regions[row]))
        layout.size = layout.copies + copies
        return layout

    cdef void run_fab(self, int64_t first, char *room, const Room *layout) noexcept nogil:
        cdef const Step *step
        cdef int64_t row = first, n, maximum
        while row < self.rows and self.regions[row].start == self.regions[first].start:
            for n in range(self.count):
                step = &self.steps[n]
                run_step(step, &self.regions[row], room, layout)
                for maximum in range(step.sizes.maxima):
                    step.maxima[maximum * self.rows + row] = largest_of(
                        <double *> (room + layout.scratch) + maximum * WIDEST_VECTOR
                    )
            row += 1

    def run(self, Workspace workspace, int threads):
        cdef Room layout = self.plan_room()
        cdef int64_t row
        threads = max(min(threads, self.rows), 1)
        memory = workspace.take(threads * layout.size + CACHE_LINE)
        cdef char *rooms = self.address_of(memory)
        rooms += (-<uintptr_t> rooms) % CACHE_LINE
        for row in prange(self.rows, num_threads=threads, schedule="dynamic", nogil=True):
            if row == 0 or self.regions[row].start != self.regions[row - 1].start:
                self.run_fab(row, rooms + threadid() * layout.size, &layout)
        workspace.idle.append(memory)


cdef void *allocated(void *memory) except NULL:
    if not memory:
        raise MemoryError()
    return memory


cdef Fab NO_FAB


cdef const Fab *fabs_in(const int64_t[:, ::1] table) except NULL:
    if table.shape[1] != 7:
        raise ValueError("a table of fabs or regions has 7 columns")
    return <const Fab *> &table[0, 0] if table.shape[0] else &NO_FAB
