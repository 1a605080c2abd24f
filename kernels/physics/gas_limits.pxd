"""What the gas kernels agree on."""

cdef extern from *:
    """
    #define ROUND_OFF 2e-15
    """
    # How far, as a fraction of the density, arithmetic may leave the helium outside its range.
    const double ROUND_OFF
