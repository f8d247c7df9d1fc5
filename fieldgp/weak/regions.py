"""The terms of the weak form, and the elements that each is integrated over."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.model import Model
from ..operators.scalars import ZERO, Scalar, Site
from .integrals import Elements
from .layout import Layout


@dataclass(frozen=True)
class Form:
    """One term of the left side. `entries` are keyed by the axes along which v and u are differentiated, if any."""

    entries: dict[tuple[int, ...], Scalar]
    test: bool = False
    trial: bool = False

    @property
    def uses(self) -> frozenset[str]:
        return frozenset().union(*(scalar.uses for scalar in self.entries.values()))

    def values(self, site: Site, dim: int) -> np.ndarray:
        values = np.zeros((len(site.points), *(dim,) * (self.test + self.trial)))
        for key, scalar in self.entries.items():
            np.moveaxis(values, 0, -1)[key] = scalar(site)
        return values

    def along_u(self) -> "Form":
        return replace(self, entries={key: scalar.along_u() for key, scalar in self.entries.items()})


@dataclass(frozen=True)
class Region:
    """Elements, with the terms that are integrated over them. Facets also have their `tags`."""

    elements: Elements
    forms: list[Form]
    load: Scalar
    capacity: Scalar = ZERO
    tags: np.ndarray | None = None


class Pieces:
    """A layout's elements: the outer `facets`, all cells as if `flat`, and the `cells`, flat and curved apart."""

    def __init__(self, layout: Layout):
        self.layout, cells = layout, layout.cells
        corners, material, dofs = (
            cells.points[layout.facets],
            cells.material[layout.behind],
            cells.dofs_of(layout.facets),
        )
        self.facets = Elements(corners, dofs, layout.areas, material, cells.size, None, layout.normals, layout.bends)
        self.flat = Elements(
            cells.points[cells.simplices], cells.dofs, cells.measures, cells.material, cells.size, layout.squeeze
        )
        bent = replace(self.flat, bends=cells.bends[cells.edges_of])
        self.cells = [bent.part(which) for which in (~cells.curved, cells.curved) if which.any()]

    def regions(self, model: Model) -> list[Region]:
        return _regions(model, self.cells, self.facets, self.layout.tags)

    @cached_property
    def _changes(self) -> tuple[list[Elements], Elements, np.ndarray]:
        layout, curved = self.layout, np.abs(self.layout.facet_weights - 1) > 1e-7
        cells, facets = self.flat.part(layout.stretched, 2), replace(self.facets, bends=None).part(curved, 2)
        unsqueezed = np.broadcast_to(np.eye(layout.cells.dim), layout.squeeze[layout.stretched].shape)
        undone = replace(cells, measures=-cells.measures / layout.cell_weights[layout.stretched], squeeze=unsqueezed)
        facets = replace(facets, measures=facets.measures * (1 - 1 / layout.facet_weights[curved]))
        return [cells, undone], facets, layout.tags[curved]

    def corrections(self, model: Model) -> list[Region]:
        """What the corrections for the gap to the skin add to the rows."""
        return _regions(model, *self._changes)


def _regions(model: Model, cells: list[Elements], facets: Elements, tags: np.ndarray) -> list[Region]:
    law = model.law
    forms = [Form(dict(law.diffusion), True, True)]  # type: ignore[arg-type]
    forms += [Form({(axis,): speed for axis, speed in law.advection.items()}, trial=True)] * bool(law.advection)
    forms += [Form({(): law.reaction})] * (law.reaction.constant != 0)
    regions = [Region(elements, forms, law.source, law.capacity) for elements in cells]
    for boundary in model.boundaries:
        if boundary.supply is not None:
            own, forms = np.isin(tags, boundary.tags), [Form({(): boundary.h})] * (boundary.h.constant != 0)
            regions.append(Region(facets.part(own, facets.degree), forms, boundary.supply, tags=tags[own]))
    return [region for region in regions if len(region.elements.dofs)]


def is_nonlinear(region: Region) -> bool:
    return "u" in region.load.uses.union(region.capacity.uses, *(form.uses for form in region.forms))
