"""How large the next round may be."""

import numpy as np

from ..inference.options import Aim, Budget
from ..inference.results import Round


def next_aim(budget: Budget, rounds: list[Round], linear: bool, left: float, aim: Aim) -> Aim | str:
    """`aim` with the room that the budget leaves after these rounds, with `left` seconds; or why there is none."""
    latest = rounds[-1]
    if budget.rounds and len(rounds) >= budget.rounds:
        return f"the budget of {budget.rounds} rounds is spent"
    if (room := (budget.points or np.inf) - latest.points) < 0.03 * latest.points:
        return f"the budget of {budget.points} points is spent"
    # Much of a first round goes to loading libraries. Factorising a kernel's rows is not `linear`, but nearly cubic.
    seconds, power = latest.seconds / (1 + (len(rounds) == 1)), 1.0 if linear else 2.5
    growth = (0.9 * max(left, 0) / max(seconds, 1e-6)) ** (1 / power)
    if growth < 1.03:
        return f"another round would overrun the budget of {budget.seconds:g} s"
    # Either this round leaves time for a larger one after it, or it is the last.
    last = growth < 3.5
    growth = growth if last else growth / 2.3
    return aim._replace(room=min(room, (growth - 1) * latest.points), last=last and len(rounds) > 1)
