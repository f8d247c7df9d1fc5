"""What a scalar field answers over a boundary or a material: fluxes, integrals and extremes; and where to measure."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..inference.extremes import Extreme, contenders, extreme
from ..inference.goals import Goal
from ..inference.options import Weak
from ..inference.posterior import Estimate, View
from ..inference.queries import checked_points
from ..model.coordinates import at_time, checked_time
from ..model.functionals import pointwise
from ..model.subdomains import Subdomain
from ..operators import u
from ..operators.conditions import Names
from .core import CHUNK, Core


class Totals(Core):
    def _faces(self, on: str | Sequence[str], material: str | None) -> np.ndarray:
        if material is not None:
            raise ValueError(f"Give the material {material!r} or the boundary {on!r}, not both.")
        if not len(tags := self._tags(on)):
            raise ValueError("The boundary 'rest' is empty, since the conditions name all of it. Name another.")
        return tags

    def _materials(self, material: str | None) -> tuple[int, ...] | None:
        space = self._frame.space
        if material is not None and material not in space.materials:
            hint = f" For the boundary of that name, give on={material!r}." * (material in space.boundaries)
            raise ValueError(f"Unknown material {material!r}. Valid names: {', '.join(space.materials)}.{hint}")
        return None if material is None else space.materials.indices(material)

    def _flux(self, on: str | Sequence[str], t: float | None) -> View:
        return self._posterior.flux(self._tags(on), checked_time(self.domain, t))

    def _integral(self, material: str | None, t: float | None) -> View:
        return self._posterior.integral(self._materials(material), checked_time(self.domain, t))

    def flux(self, on: str | Sequence[str], t: float | None = None) -> Estimate:
        """∫ n · (diffusion grad u) over the named boundaries: positive where heat enters the body."""
        return self._number(self._flux(on, t))

    def through(self, source: str, target: str, t: float | None = None) -> Estimate:
        """The heat that enters the material `target` from the material `source`."""
        sides = self._frame.space.sides.facing(source, target)
        if self.report.form != Weak.name:
            raise ValueError("The heat between materials is taken from weak rows. Solve with form='weak'.")
        return self._number(self._posterior.flux(sides, checked_time(self.domain, t)))

    def integral(self, material: str | None = None, t: float | None = None) -> Estimate:
        """∫ u over the body, or over one material."""
        return self._number(self._integral(material, t))

    def average(self, material: str | None = None, t: float | None = None, *, on: Names | None = None) -> Estimate:
        """The average of u over the body, one material, or the boundaries named by `on`."""
        if on is not None:
            return self._number(self._posterior.average(self._faces(on, material), checked_time(self.domain, t)))
        space = self._frame.space
        view, volumes = self._integral(material, t), space.sides.volumes
        return self._number(view, (volumes[list(space.materials.indices(material))] if material else volumes).sum())

    def max(self, material: str | None = None, t: float | None = None, *, on: Names | None = None) -> Extreme:
        """The greatest u in the body, in one material, or on the boundaries named by `on`. It also has a `place`."""
        return self._extreme(1, material, on, checked_time(self.domain, t))

    def min(self, material: str | None = None, t: float | None = None, *, on: Names | None = None) -> Extreme:
        """The least u; see `max`."""
        return self._extreme(-1, material, on, checked_time(self.domain, t))

    def _extreme(self, sign: int, material: str | None, on: Names | None, t: float | None) -> Extreme:
        frame, posterior = self._frame, self._posterior
        part = Subdomain(frame.space, self._materials(material), None if on is None else self._faces(on, material))
        looking = posterior.unnoted() if isinstance(posterior, Goal) else posterior
        sources = getattr(posterior.posterior if isinstance(posterior, Goal) else posterior, "point_sources", None)

        def field(points: np.ndarray) -> Estimate:
            chunks = np.array_split(at_time(points, t), 1 + len(points) // CHUNK)
            views = (looking.view(pointwise(chunk, {frame.value: float(sign)})) for chunk in chunks)
            mean, std = np.hstack([self._informed.estimate(view) for view in views])
            # What is missed at a point source lies on one side of the mean only.
            return Estimate(mean, std if sources is None else np.where(sources.clear_of(points), std, 0))

        for place in sources.places[sign * sources.heights > 0, None] if sources else ():
            if np.linalg.norm(part.nearest(place)[0] - place) < 1e-6 * frame.space.diameter:
                return extreme(place, Estimate(sign * field(place).mean, np.array([np.inf])), sign)
        points = contenders(part, self._seeds, field)
        return extreme(points, self.evaluate(at_time(points, t), check=False), sign)

    def balance(self, t: float | None = None) -> Estimate:
        """Flux in plus source, less what is stored, absorbed and carried off. The std is the total flux's."""
        return Estimate(self._posterior.imbalance(checked_time(self.domain, t)), self.flux("all", t).std)

    def suggest_sensor(
        self,
        noise: float,
        *,
        parameter: str | None = None,
        flux: str | Sequence[str] | None = None,
        point: ArrayLike | None = None,
        t: float | None = None,
        candidates: ArrayLike | None = None,
    ) -> tuple[np.ndarray, float]:
        """Where one more reading of u would tell most about a quantity, and the std that the quantity would then have.

        The quantity is an uncertain `parameter`, the `flux` through a boundary, u at a `point`, or else the average
        of u. The `candidates` are by default points of the boundary, where a sensor can be mounted.
        """
        if not noise > 0 or sum(each is not None for each in (parameter, flux, point)) > 1:
            raise ValueError("Give a positive noise, and at most one of parameter, flux and point.")
        divisor = 1.0
        if parameter is not None:
            if (target := self._scalars().get(parameter)) is None:
                raise ValueError(f"Unknown uncertain scalar {parameter!r}. Valid names: {list(self._scalars())}.")
        elif flux is not None:
            target = self._flux(flux, t)
        elif point is not None:
            target = next(self._views(np.reshape(point, (1, -1)), u, True))[0]
        else:
            target, divisor = self._integral(None, t), self._frame.space.sides.volumes.sum()
        places = checked_points(
            self._frame, self.domain.sample_boundary(2048).points if candidates is None else candidates, True
        )
        gains = []
        for view, _ in self._views(places, u, False):
            shared = self._informed.covariance(target, view)[0]
            gains.append(shared**2 / (np.square(self._informed.estimate(view).std) + noise**2))
        gain = np.concatenate(gains)
        left = max(self._number(target).std ** 2 - gain.max(), 0)
        return places[gain.argmax()], float(np.sqrt(left) / divisor)
