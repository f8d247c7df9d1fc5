"""A user's system: a diffusion for each unknown, and the terms that couple them."""

from dataclasses import replace

import numpy as np

from ...geometry.errors import place
from ...model.coupled import CoupledModel
from ...model.singular_edges import rims
from ..assembly.form import Entries, Form, Supply, nonzero
from ..assembly.rows import Rows
from ..space.space import NONE, Key
from .diffusion import calibration_of, form_of, free_levels, left_side


class Coupled:
    coarse_degree = 1

    def __init__(self, model: CoupledModel):
        forms = [form_of(part, c) for c, part in enumerate(model.parts)]
        laws = [left_side(law, i, j) for i, row in enumerate(model.laws) for j, law in row.items()]

        def entries(name: str) -> Entries:
            return {key: scalar for law in laws for key, scalar in law[name].items()}

        def exchanging(supply: Supply) -> Supply:
            here = [e for e in model.exchanges[supply.field] if np.array_equal(e.tags, supply.sides)]
            films = [(Key(supply.field, NONE, exchange.trial), exchange.film) for exchange in here]
            return replace(supply, film=nonzero([*supply.film.items(), *films]))

        self.model = model
        self.form = Form(
            field_sizes=(1,) * len(forms),
            stiffness=entries("stiffness"),
            advection=entries("advection"),
            reaction=entries("reaction"),
            capacity=entries("capacity"),
            compliant=[form.compliant[0] for form in forms],
            reported=np.hstack([form.reported for form in forms]),
            levels=[part.level for part in model.parts],
            sources={key: source for form in forms for key, source in form.sources.items()},
            supplies=[exchanging(supply) for form in forms for supply in form.supplies],
            constraints=[constraint for form in forms for constraint in form.constraints],
            contacts=[contact for form in forms for contact in form.contacts],
            periodic=[periodic for form in forms for periodic in form.periodic],
            initial={key: value for form in forms for key, value in form.initial.items()},
        )
        self.calibration = calibration_of(self.form)

    def null_space(self, rows: Rows, t: float | None) -> list[np.ndarray]:
        for pieces, free in free_levels(rows, t):
            centre = np.average(rows.space.centres, 0, pieces * rows.space.volumes)
            raise ValueError(
                f"The steady solution is not unique: on the body around {place(centre)}, a constant can be added to "
                f"{' and '.join(np.array(self.model.unknowns)[free])}. Give a Dirichlet or Robin condition there."
            )
        return []

    def sizes(self, averages: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        return np.array([part.size(*pair) for part, *pair in zip(self.model.parts, averages, spreads, strict=True)])

    def singular_edges(self) -> np.ndarray:
        return np.concatenate([rims(part) for part in self.model.parts])

    def record(self) -> dict[str, np.ndarray]:
        return {}
