"""The best possible momentum for a descent: each new direction is made conjugate to the recent ones."""

from collections import deque
from collections.abc import Callable, Iterator

from torch import Tensor


def accelerated(
    improve: Callable[[Tensor], tuple[Tensor, Tensor]], values: Tensor, symmetric: bool
) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield the steps towards the x with K x = values, row by row, each with the residual that it leaves.

    `improve` maps a residual to a correction and K times that. A step minimises the dual objective or, where K is not
    symmetric, the squared residual.
    """
    residual = values
    recent: deque[tuple[Tensor, Tensor, Tensor]] = deque(maxlen=2 if symmetric else 40)
    while True:
        direction, image = improve(residual)
        for old_direction, old_image, dual in recent:
            overlap = (dual * image).sum(1, keepdim=True)
            direction, image = direction - overlap * old_direction, image - overlap * old_image
        test = direction if symmetric else image
        size = (test * image).sum(1, keepdim=True)
        dual = test / (size + (size == 0))
        length = (dual * residual).sum(1, keepdim=True)
        residual = residual - length * image
        recent.append((direction, image, dual))
        yield length * direction, residual
