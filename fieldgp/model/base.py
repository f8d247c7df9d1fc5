"""What every kind of problem has once it is bound to its domain: its coefficients, and its uncertain scalars."""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from ..operators.scalars import Prior, Scalar, Site
from ..operators.terms import Term
from .features import Coefficient, Features
from .frame import Domain, Frame


class BaseModel(Frame):
    def __init__(self, domain: Domain):
        super().__init__(domain)
        self.coefficients: list[Coefficient] = []
        """All of them, with where each applies."""
        self.left_side: list[Scalar] = []
        """Those that multiply the unknown."""
        self.initial_data: list[Scalar] = []
        """Those that are read at the start alone."""
        self.priors: list[Prior] = []
        self.rest = np.zeros(0, dtype=int)
        """The boundary pieces that no condition takes by name."""
        self.cautions: list[str] = []
        """What looks like a mistake, though the problem can be solved as it stands."""
        self.nonlinear = self.starts_steady = False
        self._samples: dict[bytes, Site] = {}

    def _declare(self, terms: Iterable[Term]) -> None:
        """Take the left side and the uncertain scalars from all the terms of the equations and conditions."""
        terms = list(terms)
        self.left_side = [term.outer * term.inner for term in terms if term.index is not None]
        if misplaced := [prior.name for scalar in self.left_side for prior in scalar.priors]:
            raise ValueError(
                f"The uncertain scalar {min(misplaced)!r} multiplies u. It may stand only in a "
                "source, flux, ambient, initial or boundary value; vary a coefficient with a parameter study."
            )
        self.priors = sorted({prior for term in terms for prior in term.outer.priors}, key=lambda prior: prior.name)
        if len({prior.name for prior in self.priors}) < len(self.priors):
            raise ValueError("Two uncertain scalars share a name but not a prior. Give each a name of its own.")
        self.nonlinear = any("u" in term.outer.uses | term.inner.uses for term in terms)
        # A scalar's share of the error is not seen at a prior mean of zero, so start from a typical draw.
        self.centre = {prior.name: prior.mean + prior.std * (not self.nonlinear) for prior in self.priors}

    @cached_property
    def inside(self) -> Site:
        """A sample of the domain."""
        return self.site(self.domain.sample_interior(256))

    def sample_on(self, tags: np.ndarray | None) -> Site:
        """A sample of these boundary pieces, or without any of the domain."""
        if tags is None or not len(tags):
            return self.inside
        if (key := tags.tobytes()) not in self._samples:
            sample = self.domain.sample_boundary(64, on=tags)
            self._samples[key] = self.site(sample.points, sample.normals)
        return self._samples[key]

    def _try_coefficients(self) -> None:
        """Evaluate every coefficient once, so that a bad one is reported before any work is done."""
        for scalar, tags, _ in self.coefficients:
            scalar(self.resting(self.sample_on(tags)))

    def longest_step(self) -> float:
        """That of a first grid in time, as far as the left side limits it."""
        return np.inf

    @cached_property
    def features(self) -> Features:
        return Features(self, self.coefficients)

    @property
    def varies(self) -> bool:
        """Whether some coefficient varies within a material."""
        return any(not scalar.uses <= {"t", "material", "normal"} for scalar, _, _ in self.coefficients)

    @cached_property
    def invariant(self) -> bool:
        """Whether the left side is the same at every time and for every u."""
        return not (self.nonlinear or any("t" in scalar.uses for scalar in self.left_side))

    def cases(self, site: Site) -> Iterator[Site]:
        """The site once for each uncertain scalar, with that one raised by its prior std."""
        for prior in self.priors:
            yield replace(site, scalars=self.centre | {prior.name: self.centre[prior.name] + prior.std})

    def recentred(self, centre: dict[str, float]) -> Self:
        model = copy(self)
        model.centre = centre
        return model

    def to_prior_mean(self, columns: np.ndarray) -> None:
        """Move column 0, the solution at the centre, to the prior mean along the columns that follow it."""
        for j, prior in enumerate(self.priors, 1):
            columns[..., 0] += (prior.mean - self.centre[prior.name]) / prior.std * columns[..., j]

    def obstacle_to_weak(self) -> str | None:
        """Why this problem has no weak rows, if it has none."""
        return None

    def obstacle_to_strong(self) -> str | None:
        """Why collocation cannot solve this problem, if it cannot."""
        return "its unknown has several components"
