"""The weak rows: for each test function v, the equation integrated against it.

∫ capacity u_t v + ∫ ∇v·(diffusion ∇u) + ∫ (advection·∇u + reaction u) v + ∮ h u v = ∫ source v + ∮ supply v
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..model.model import Model
from ..operators.scalars import Scalar, Site
from . import basis
from .integrals import Elements
from .regions import Form, Region, is_nonlinear


class Rows:
    """The rows of some regions. Matrices that depend on neither t nor u are kept in `kept`, which may be shared."""

    def __init__(self, model: Model, regions: list[Region], size: int, kept: dict[str, sparse.csr_array] | None = None):
        self.model, self.regions, self.size = model, regions, size
        self.kept = {} if kept is None else kept
        self._steady_loads: dict[tuple[int, bool], np.ndarray] = {}
        forms = [form for region in regions for form in (*region.forms, Form({(): region.capacity}))]
        self.fixed = not model.nonlinear and not any("t" in form.uses for form in forms)
        """Whether the left side is the same at every time and for every u."""

    def _site(self, elements: Elements, uses: frozenset[str], order: int, t: float | None, u: np.ndarray) -> Site:
        if uses:
            return elements.site(self.model, order, t, u if "u" in uses else None)
        count = len(elements.dofs) * len(basis.rule(elements.corners.shape[1], order)[1])  # constants need no places
        return self.model.site(np.zeros((count, len(self.model.axes))), material=np.zeros(count, dtype=int))

    def coefficients(self, region: Region, form: Form, t: float | None, u: np.ndarray) -> tuple[np.ndarray, int]:
        order = region.elements.order_for(self.model, *form.entries.values())
        return form.values(self._site(region.elements, form.uses, order, t, u), self.model.dim), order

    def _matrix(self, name: str, t: float | None, u: np.ndarray) -> sparse.csr_array:
        def total(varying: bool) -> Iterator[sparse.csr_array]:
            for region in self.regions:
                forms = region.forms if name == "operator" else [Form({(): region.capacity})] * (region.tags is None)
                parts = [
                    region.elements.local(*self.coefficients(region, form, t, u), form.test, form.trial)
                    for form in forms
                    if form.uses.isdisjoint("tu") != varying
                ]
                if parts:
                    yield region.elements.assemble(sum(parts[1:], parts[0]))

        if name not in self.kept:
            fixed = list(total(False)) or [sparse.csr_array((self.size, self.size))]
            self.kept[name] = fixed[0] + sum(fixed[2:], fixed[1]) if len(fixed) > 1 else fixed[0]
        return sum(total(True), self.kept[name])

    def operator(self, t: float | None, u: np.ndarray) -> sparse.csr_array:
        return self._matrix("operator", t, u)

    def capacity(self, t: float | None, u: np.ndarray) -> sparse.csr_array:
        return self._matrix("capacity", t, u)

    def load_values(self, region: Region, t: float | None, u: np.ndarray, check: bool) -> tuple[list[np.ndarray], int]:
        """The region's load at the points of a rule, then its change with each uncertain scalar; and the rule."""
        order = region.elements.order_for(self.model, region.load, check=check)
        site = self._site(region.elements, region.load.uses, order, t, u)
        base = region.load(site)
        return [base, *(region.load(case) - base for case in self.model.cases(site))], order

    def loads(self, t: float | None, u: np.ndarray, check: bool = False) -> np.ndarray:
        """The right side, then its change with each uncertain scalar."""
        total = np.zeros((self.size, 1 + len(self.model.priors)))
        for i, region in enumerate(self.regions):
            if region.load.constant == 0:
                continue
            if (part := self._steady_loads.get((i, check))) is None:
                values, order = self.load_values(region, t, u, check)
                part = np.column_stack([region.elements.load(column, order) for column in values])
                if region.load.uses.isdisjoint("tu"):
                    self._steady_loads[i, check] = part
            total += part
        return total

    def quadrature_error(self, t: float | None, u: np.ndarray) -> np.ndarray:
        """What another rule adds to the right side less the left: much, where a coefficient jumps inside a cell."""
        error = self.loads(t, u, check=True)[:, 0] - self.loads(t, u)[:, 0]
        for region in self.regions:
            elements, dim = region.elements, self.model.dim
            for form in region.forms:
                if not form.uses.isdisjoint(self.model.axes[:dim]):
                    gauss, closed = (
                        elements.apply(
                            form.values(self._site(elements, form.uses, order, t, u), dim),
                            u,
                            order,
                            form.test,
                            form.trial,
                        )
                        for order in (elements.order_for(self.model, *form.entries.values()), basis.CHECK)
                    )
                    # The rules differ either way by chance, but a kink that a cell cannot follow always stiffens it.
                    signs = (
                        np.sign(np.einsum("ci,ci->c", gauss - closed, u[elements.dofs])) if form.test else np.ones(1)
                    )
                    error += elements.scatter(signs[:, None] * (gauss - closed))
        return error

    def residual(self, t: float | None, u: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """Left side less right side."""
        stored = self.capacity(t, u) @ rate if self.model.span else 0
        return self.operator(t, u) @ u + stored - self.loads(t, u)[:, 0]

    def sensitivity(
        self, region: Region, t: float | None, u: np.ndarray, rate: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """How the factors of v and of ∇v change with u through the coefficients alone; and the rule."""
        elements, dim = region.elements, self.model.dim
        order = elements.order_for(self.model, Scalar(lambda site: 0.0, frozenset("u")))
        site = elements.site(self.model, order, t, u)
        plain = region.capacity.along_u()(site) * elements.values(rate, order).ravel() - region.load.along_u()(site)
        directed = np.zeros((len(plain), dim))
        for form in region.forms:
            if "u" in form.uses:
                slope = form.along_u().values(site, dim)
                operand = elements.slopes(u, order).reshape(-1, dim) if form.trial else site.u
                if form.test:
                    directed += np.einsum("nij,nj->ni", slope, operand)
                else:
                    plain += np.einsum("ni,ni->n", slope, operand) if form.trial else slope * operand
        return plain, directed, order

    def jacobian(self, t: float | None, u: np.ndarray, rate: np.ndarray, shift: float) -> sparse.csr_array:
        """The derivative of the residual with respect to u, where the rate changes `shift` times as fast."""
        matrix = self.operator(t, u) + shift * self.capacity(t, u) if shift else self.operator(t, u)
        for region in filter(is_nonlinear, self.regions):
            plain, directed, order = self.sensitivity(region, t, u, rate)
            local = region.elements.local(plain, order)
            if directed.any():
                local += region.elements.local(directed, order, test=True)
            matrix = matrix + region.elements.assemble(local)
        return matrix

    def left_side(self, times: list[float | None]) -> list[np.ndarray]:
        """Every coefficient of the left side of a linear problem, to tell whether two problems share it."""
        return [
            array
            for region in self.regions
            for form in (*region.forms, Form({(): region.capacity}))
            for t in (times if "t" in form.uses else times[:1])
            for array in (region.elements.dofs[:, 0], self.coefficients(region, form, t, np.zeros(0))[0])
        ]
