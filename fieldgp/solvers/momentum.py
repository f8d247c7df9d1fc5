"""The best possible momentum for a descent: each new direction is made conjugate to the recent ones."""

from collections import deque
from collections.abc import Callable, Iterator

from .devices import Array


def accelerated(
    improve: Callable[[Array], tuple[Array, Array]], values: Array, symmetric: bool
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield the steps towards the x with K x = values, row by row, each with the residual that it leaves, and the
    correction that it began as. That, unlike the step, stays large when the descent stagnates.

    `improve` maps a residual to a correction and K times that. A step minimises the dual objective or, where K is not
    symmetric, the squared residual.
    """
    residual = values
    recent: deque[tuple[Array, Array, Array]] = deque(maxlen=2 if symmetric else 40)
    while True:
        correction, image = improve(residual)
        direction = correction
        for old_direction, old_image, dual in recent:
            overlap = (dual * image).sum(1)[:, None]
            direction, image = direction - overlap * old_direction, image - overlap * old_image
        test = direction if symmetric else image
        size = (test * image).sum(1)[:, None]
        dual = test / (size + (size == 0))
        length = (dual * residual).sum(1)[:, None]
        residual = residual - length * image
        recent.append((direction, image, dual))
        yield length * direction, residual, correction


class Memory:
    """Earlier solutions of one system, kept conjugate. The next time step, or the next run of a study, is mostly a
    combination of them."""

    MOST = 16

    def __init__(self, symmetric: bool):
        self._symmetric = symmetric
        self._known: list[tuple[Array, Array, Array]] = []

    def guess(self, values: Array) -> tuple[Array, Array]:
        """The best combination for each row of `values`, and the residual that it leaves."""
        solution, residual = 0 * values, values
        for direction, image, dual in self._known:
            shares = (residual @ dual)[:, None]
            solution, residual = solution + shares * direction, residual - shares * image
        return solution, residual

    def add(self, solutions: Array, images: Array) -> None:
        if len(self._known) >= self.MOST:
            self._known = []
        for solution, whole in zip(solutions, images, strict=True):
            known, image = (each[0] for each in self.guess(whole[None]))
            direction = solution - known
            test, before = (direction, solution) if self._symmetric else (image, whole)
            if (size := test @ image) > 1e-12 * abs(before @ whole):
                self._known.append((direction, image, test / size))
