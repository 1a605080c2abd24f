import gc
import weakref

import numpy as np

from boxamr.data.storage import Storage

COUNT = 100_000


def test_a_block_is_lent_again_only_when_no_view_of_it_is_left():
    storage = Storage()
    first = storage.take(COUNT)
    first.fill(1)
    address, view = first.ctypes.data, first[10:].reshape(-1, 2).T
    del first
    second = storage.take(COUNT)
    second.fill(2)
    assert (view == 1).all()
    del view
    assert storage.take(COUNT + 1000).ctypes.data == address


def test_lent_arrays_never_overlap_and_outlive_the_storage():
    random, storage, held = np.random.default_rng(0), Storage(), {}
    for turn in range(200):
        count = int(COUNT * 2 ** random.uniform(-4, 1))
        values = storage.take(count)
        assert values.shape == (count,)
        values.fill(turn)
        held[random.integers(3)] = turn, values
        assert all((values == turn).all() for turn, values in held.values())
    del storage
    gc.collect()
    assert all((values == turn).all() for turn, values in held.values())


def test_blocks_that_are_not_needed_are_let_go():
    storage = Storage()
    held = [storage.take(COUNT) for _ in range(3)]
    mappings = [weakref.ref(each.base.obj) for each in held]
    del held
    for _ in range(5):
        storage.take(COUNT)
    assert [each() is not None for each in mappings] == [True, False, False]
    storage.take(COUNT // 2)
    assert mappings[0]() is None
