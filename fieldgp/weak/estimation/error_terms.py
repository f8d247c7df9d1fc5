"""The terms of the error model, one function for each. `error_model` puts them together.

Arrays of columns are (moments, unknowns, columns). The four error columns of a stage are made by `analyses.stages`.
"""

import numpy as np

from ..analyses.history import History
from ..analyses.stages import SOFTENING, SURPLUS, Stage
from ..assembly.form import Form
from ..assembly.regions import SOFT_FILL, Point
from ..physics.protocol import Calibration
from ..residuals.boundary import DEPTH
from ..residuals.measure import peak
from ..space.point_sources import PointSources
from ..space.space import Space
from ..space.timeline import Timeline

HALF = 0.5
"""The share of a measured error that is taken for one std. The truth then lies within two, if the measure is a
bound."""
SCATTER = 4.0
"""Any one piece may be this many times as far off as it seems, as at the tip of a crack."""
UNRESOLVED = 0.2
"""The relative surplus at which the cubics are about as far from the truth as from the quadratics."""
FILLED = 5e-5
"""The relative surplus that round-off and the filling of cut pieces can cause by themselves, in a slender body."""
SIDEWAYS = 0.4
"""The share of a vector's coherent error that may lie in any direction and place, as where an unseen slit lets a part
swing aside."""
ITERATION, ENTHALPY = 3e-8, 1e-5
"""About the relative errors that a nonlinear iteration ends with, and of integrating a capacity over u."""
ROUND_OFF = 10 * SOFT_FILL
"""The relative error that the filling of cut pieces leaves."""
SOUND_VOLUME = 1e-6
"""The relative error in the pieces' volume beyond which the boundary is not taken to be closed."""
FAILED = 10
"""A descent has failed if it leaves this many times what it was allowed to."""
GUESSED = 3
"""A failure that no column measures is taken to cause this many times the error that shows of it."""
BEYOND_CUBICS = 4
"""Within the finest detail of its cell, u rises this many times as far round a point source as it does across that."""


def weights(calibration: Calibration, surplus: float) -> np.ndarray:
    """The share of each error column that is one std, given the relative RMS of the surplus. Those of the data and of
    time count in full. That of the surplus rises to `HALF` where the cubics are no better than the quadratics: as it
    grows to `UNRESOLVED`, and as it falls to `FILLED`."""
    alike = min(max((surplus / UNRESOLVED) ** 2, FILLED / (surplus + 1e-150)), 1)
    return np.array([max(calibration.surplus, HALF * alike), calibration.softening, 1, 1])


def gains(calibration: Calibration, surplus: float, softening: float) -> np.ndarray:
    """The share of each error column that is added to the mean, since polynomials are always too stiff; given the
    relative RMS of two of them. The surplus adds no more than the softening is: where that vanishes, as on a smooth
    problem, the cubics are right."""
    return np.array([min(calibration.surplus_gain, softening / (surplus + 1e-150)), calibration.softening_gain, 0, 0])


def local_variance(space: Space, surplus: np.ndarray, nearby: np.ndarray) -> np.ndarray:
    """As (moments, fields, pieces): HALF² (the mean square of the surplus + that of the change that would mend the
    boundary). It stays in each piece, even where the error columns cross zero."""
    return HALF**2 * (surplus / space.volumes + nearby)


def coherent_floor(measured: np.ndarray) -> np.ndarray:
    """HALF² × the mean square of the error columns. Each crosses zero where the true error may not."""
    return HALF**2 * measured


def scatter(causes: np.ndarray, form: Form) -> np.ndarray:
    """SCATTER² Σ causes², over the last axis: the pieces. Their mistakes are independent. They cancel over the thousand
    small features of a real part, but not at the tip of a single crack. What a melting front does to a piece is
    bounded, and is not multiplied."""
    return (1 if form.enthalpy else SCATTER) ** 2 * np.square(causes).sum(axis=-1)


def faceting(space: Space) -> float:
    """The relative error of taking facets for a round surface. More points cannot mend it, so it counts in the std but
    not against the tolerance."""
    return space.pieces.surface.faceting


def unmeasured(history: History) -> tuple[str | None, float]:
    """What went wrong that no column measures, and the relative error to assume for it."""
    stages, newton = history.stages, history.stages.newton
    if newton.failure:
        return newton.failure, 1.0
    if (pieces := stages.space.pieces).defect > SOUND_VOLUME:
        cause, defect = pieces.fault(history.fluxes[:, :, 0], SOUND_VOLUME)
        # A material counts by its share of the energy too, since not every flux between materials is reported.
        energies = np.bincount(pieces.material, history.last.residuals.energy.sum(axis=0), len(pieces.defects))
        defect = max(defect, pieces.defects @ energies / (energies.sum() or 1))
        return cause, min(1.0, GUESSED * max(defect, newton.unsolved, newton.stalled))
    if newton.shortfall > FAILED:
        return "the descent did not converge; try the direct solver", min(1.0, GUESSED * newton.unsolved)
    least = ENTHALPY if stages.form.enthalpy else ITERATION * stages.model.nonlinear
    return None, newton.unsolved + newton.stalled + least


def floor_shapes(space: Space, mean: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """For each field, a column with an RMS of one. A scalar may be off by a constant. A body that is too stiff against
    a vector is so by a share of its own deformation, and so is its stress."""
    shape = np.where(
        space.is_vector,
        mean.reshape(-1, space.components) / sizes[space.field_of],
        space.one.reshape(-1, space.components),
    )
    return (shape[:, :, None] * space.by_field.T).reshape(space.size, -1)


def sideways(space: Space, coherent: np.ndarray) -> np.ndarray:
    """For each field that is a vector: SIDEWAYS² × the mean square of its columns and floor, as a variance that is
    independent from function to function. Those are small wherever a component is, and its error need not be."""
    return SIDEWAYS**2 * coherent * np.greater(space.field_sizes, 1)


def across(stage: Stage) -> np.ndarray:
    """As (m, pieces): (HALF × the surplus)² + the softening², in their parts that are square to a vector u. Only along
    u is the error known to be that of too stiff a body. Across it, as where a pulled neck swings aside, they count as a
    scalar's do. This holds each component within its std. The length of the error is estimated well without it, so it
    does not count against the tolerance."""
    space = stage.system.space
    if not space.is_vector.any():
        return np.zeros((space.components, len(space.volumes)))
    u, *errors = space.averages(stage.columns[:, [0, SURPLUS, SOFTENING]]) * space.is_vector[:, None]
    way = u / (np.linalg.norm(u, axis=0) + 1e-300)
    surplus, softening = (error - way * (way * error).sum(axis=0) for error in errors)
    return np.square(HALF * surplus) + np.square(softening)


def sideways_flux(history: History, shares: np.ndarray) -> np.ndarray:
    """As (moments, sides·m): for each reported component of a vector's flux, the field's relative error `shares` times
    the length of that flux. Where statics leaves a reaction open, its small components are as far off as its large."""
    space, fluxes = history.stages.space, history.fluxes[:, :, 0]
    lengths = np.sqrt(np.square(fluxes).reshape(len(fluxes), -1, space.components) @ space.by_field.T)
    return ((lengths * shares)[:, :, space.field_of] * space.is_vector * history.stages.form.reported).reshape(
        fluxes.shape
    )


def is_closed(history: History) -> bool:
    """Whether ∫ u is set by the loads alone: u is one scalar of uniform capacity, and no value or film holds it."""
    form, model = history.stages.form, history.stages.model
    held = form.constraints or form.advection or form.reaction or any(supply.film for supply in form.supplies)
    uniform = all(capacity.constant is not None for capacity in form.capacity.values())
    return bool(model.span) and model.components == 1 and uniform and not (held or model.nonlinear)


def waves(space: Space) -> np.ndarray:
    """Two columns that average to zero, and whose squares add up to about one: a cosine and a sine along the body."""
    along = space.around(space.centres[:, np.ptp(space.centres, axis=0).argmax()])[: space.sizes[1]]
    hats, volumes = np.argsort(along), space.integrals.sum(axis=0) * space.one
    phases, shares = np.zeros(space.size), volumes[hats] / volumes.sum()
    phases[hats] = 2 * np.pi * (np.cumsum(shares) - shares / 2)
    columns = np.column_stack([np.cos(phases), np.sin(phases)])
    return space.one[:, None] * (columns - volumes @ columns / volumes.sum())


def kinks(history: History, timeline: Timeline) -> np.ndarray:
    """For each slab, the bound of `Timeline.kinks`: what u may be off by in its middle, if its rate jumps within it."""
    features = history.stages.model.features
    jumps = features.jumps[0] if features.jumps else np.zeros(0)
    return timeline.kinks(history.columns[:, :, 0], jumps, bool(history.stages.form.enthalpy))


def gradient_density(history: History) -> np.ndarray | None:
    """For each hat of a vector: the energy per volume of the local error, ∫ ∇s : A ∇s / volume for s = HALF the
    surplus, plus that of the residuals. Independent weights on its functions would strain a slender body far more than
    it is in doubt, so a gradient's std comes from this instead."""
    space, stage = history.stages.space, history.last
    if not space.is_vector.any():
        return None
    density = space.energy(HALF * stage.columns[:, SURPLUS], stage.stiffness) / space.volumes + stage.residuals.density
    return space.around(density.sum(axis=0))[: space.sizes[1] // space.components]


def point_sources(history: History) -> PointSources | None:
    """At a point source in 2D or 3D, u is infinite. Within the finest detail of its cell the std grows to cover
    that."""
    rows, space = history.stages.rows, history.stages.space
    sources = [terms for terms in rows.terms if isinstance(terms.region, Point) and terms.loads]
    if not sources or space.dim == 1:
        return None
    places = np.array([terms.supply and terms.supply.point for terms in sources])
    times = history.moments if rows.model.span else [None]
    radii = DEPTH * space.cell_sizes[[terms.region.piece[0] for terms in sources]]
    heights = np.array([max((peak(rows, terms, t, history.last.u) for t in times), key=abs) for terms in sources])
    planar = (space.dim == 2) & ~(space.body.axisymmetric & (places[:, 0] < radii))
    components = np.array([key.test for terms in sources for key in terms.loads])
    return PointSources(places, radii, BEYOND_CUBICS * heights, planar, components)


def amplified(growths: list[float]) -> np.ndarray:
    """For each slab: the most by which the later ones multiply the square of an error that it adds."""
    logs = np.cumsum(np.log(np.array(growths) + 1e-300))
    return np.exp(np.minimum(np.maximum.accumulate(logs[::-1])[::-1] - logs, 200))
