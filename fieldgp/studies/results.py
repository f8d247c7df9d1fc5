"""The table that a study returns."""

import os
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..output.files import write_csv
from .journal import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DETAILS = ("status", "estimated_error", "points", "seconds", "reused", "message", "field")
OWN_COLUMNS = ("run", *_DETAILS)
_MAX_CURVES = 10


class Results:
    """One row for each run, in the design's order.

    `rows` are dicts with the keys `columns`: run, each of `parameters`, each of `quantities` and its NAME_std,
    then status (solved, missed, failed or pending) and the solve's details. What a run lacks is None.
    """

    def __init__(self, records: Sequence[Record]) -> None:
        self.parameters = tuple(records[0]["parameters"])
        self.quantities = tuple(dict.fromkeys(name for record in records for name in record["quantities"]))
        measured = [name + suffix for name in self.quantities for suffix in ("", "_std")]
        self.columns = ("run", *self.parameters, *measured, *_DETAILS)
        self.rows: list[dict[str, Any]] = []
        for run, record in enumerate(records, 1):
            cells = record | record["parameters"] | {"run": run}
            for name, (mean, std) in record["quantities"].items():
                cells |= {name: mean, f"{name}_std": std}
            self.rows.append({column: cells.get(column) for column in self.columns})

    def __repr__(self) -> str:
        statuses = [row["status"] for row in self.rows]
        return f"{len(statuses)} runs: " + ", ".join(f"{statuses.count(s)} {s}" for s in dict.fromkeys(statuses))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table, with a row for each run."""
        write_csv(path, self.columns, [list(row.values()) for row in self.rows])

    def to_pandas(self) -> Any:
        """The table as a DataFrame indexed by run. This needs pandas."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas; run: pip install pandas") from None
        return pandas.DataFrame(self.rows).set_index("run")

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw each quantity, with bars of 2 std, against each parameter that varies."""
        from ..output.figures import finish, new_figure

        varied = [name for name in self.parameters if len({row[name] for row in self.rows}) > 1] or ["run"]
        if not self.quantities:
            raise ValueError("no run has finished, so there is nothing to plot; the message column says why")
        figure = new_figure(4.6 * len(varied), 3.2 * len(self.quantities))
        panels = figure.subplots(len(self.quantities), len(varied), squeeze=False, sharex="col", sharey="row")
        for quantity, line in zip(self.quantities, panels, strict=True):
            line[0].set_ylabel(_literal(quantity))
            for name, axes in zip(varied, line, strict=True):
                self._draw(axes, quantity, name, [other for other in varied if other != name])
                axes.set_xlabel(_literal(name))
        return finish(figure, path)

    def _draw(self, axes: Any, quantity: str, name: str, others: list[str]) -> None:
        rows = [row for row in self.rows if row[quantity] is not None]
        as_text = any(isinstance(row[name], str) for row in rows)
        curves = defaultdict(list)
        for row in rows if as_text else sorted(rows, key=lambda row: row[name]):
            curves[", ".join(f"{other} = {row[other]}" for other in others)].append(row)
        joined = not as_text and len(curves) <= min(_MAX_CURVES, len(rows) / 2)
        for label, curve in (curves if joined else {"": rows}).items():
            x = [_literal(str(row[name])) if as_text else row[name] for row in curve]
            bars = [2 * (row[f"{quantity}_std"] or 0) for row in curve]
            style = {"fmt": "o-" if joined else "o", "markersize": 3.5, "capsize": 2, "label": _literal(label)}
            axes.errorbar(x, [row[quantity] for row in curve], bars, **style)
        if not as_text:
            axes.locator_params("x", nbins=5)
        if joined and others:
            axes.legend(frameon=False, fontsize=8)


def _literal(text: str) -> str:
    """`text` such that Matplotlib does not read mathematics in it."""
    return text.replace("$", r"\$")
