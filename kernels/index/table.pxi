# A table of integers that grows by rows, for results whose length is not known beforehand.

from libc.stdint cimport int64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy

import numpy as np


cdef class Table:
    cdef int64_t *data
    cdef Py_ssize_t width, size, capacity

    def __cinit__(self, Py_ssize_t width):
        self.width = width

    def __dealloc__(self):
        free(self.data)

    cdef int64_t *push(self) except NULL:
        """A new last row. Pointers to earlier rows become invalid."""
        cdef void *larger
        if self.size == self.capacity:
            larger = realloc(self.data, (2 * self.capacity + 64) * self.width * sizeof(int64_t))
            if larger == NULL:
                raise MemoryError()
            self.data = <int64_t *> larger
            self.capacity = 2 * self.capacity + 64
        self.size += 1
        return self.data + (self.size - 1) * self.width

    cdef object to_array(self):
        array = np.empty((self.size, self.width), dtype=np.int64)
        cdef int64_t[:, ::1] rows = array
        if self.size:
            memcpy(&rows[0, 0], self.data, self.size * self.width * sizeof(int64_t))
        return array
