from boxamr._kernels import Floats, Ints

def survey(
    boxes: Ints,
) -> tuple[
    tuple[int, ...],
    tuple[int, ...],
    int,
    float,
    tuple[float, ...],
    tuple[float, ...],
    tuple[int, ...],
]: ...
def volumes(boxes: Ints) -> Floats: ...
def count_pieces(boxes: Ints, longest: Ints, block: Ints) -> float: ...
def chop(boxes: Ints, longest: Ints, block: Ints, pieces: Ints) -> None: ...
def merge(table: Ints) -> int: ...
