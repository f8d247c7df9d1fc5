"""What a finished solve says of itself: its report, and its warnings."""

from collections.abc import Iterator

from scipy.special import chdtrc

from ..adaptivity.search import Fit, Search
from ..inference.options import Weak
from ..inference.results import Report
from .core import UNKNOWN

IMPLAUSIBLE = 1e-4
"""Readings are said to disagree with the problem if so large a misfit has less than this probability."""


def report_of(fit: Fit, search: Search, reused: bool) -> Report:
    message = f"The estimated error is {fit.error:.2g}"
    if not search.field_converged:
        causes = "; ".join(filter(None, [fit.trouble, search.stopped]))
        if fit.error >= UNKNOWN:
            message = "The error is unknown, so no std is given"
        message = f"The tolerance of {search.tolerance:g} was missed: {causes}. {message}"
    elif fit.trouble and fit.form == Weak.name:
        message += f", and allows for this: {fit.trouble}"
    for goal in search.missed:
        assert goal.quantity
        name, wanted, cause = goal.quantity.name, goal.quantity.tolerance, goal.obstacle or search.stopped
        reached = f"Its relative std is {goal.excess * wanted:.2g}"
        message = f"The tolerance of {wanted:g} on {name} was missed: {cause or fit.trouble}. {reached}. {message}"
    return Report(
        form=fit.form,
        solver=fit.solver.name,
        points=len(fit.points.role),
        rows=fit.rows,
        converged=search.converged,
        estimated_error=fit.error,
        tolerance=search.tolerance,
        seconds=search.seconds,
        message=message + ".",
        reused=reused,
        imbalance=fit.imbalance,
        residual=fit.residual,
        touched=fit.touched,
        history=tuple(search.history),
    )


def cautions(fit: Fit, search: Search, report: Report, surprise: float) -> Iterator[str]:
    """`surprise` is the RMS of the readings' standardised misfits."""
    if search.converged and fit.trouble and fit.form == Weak.name:
        yield report.message
    if fit.caution:
        yield fit.caution
    count = len(search.readings.values) if search.readings else 0
    if count and chdtrc(count, count * surprise**2) < IMPLAUSIBLE:
        yield (
            f"The readings disagree with the problem by {surprise:.1f} standard deviations, so the std is too "
            "narrow. Check their noise and units, or declare the doubtful load as Uncertain with a wider prior."
        )
