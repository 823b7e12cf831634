"""When two times, or two scores, count as equal, so that rounding never decides a tie.

In floating point, three gaps of 0.1 do not add up to a service of 0.3, although three of 6 make 18.
"""

import numpy as np

from qcore.distributions import Constant, Discrete, Poisson
from qcore.multiclass._model.log import Log
from qcore.multiclass._model.network import Network
from qcore.multiclass._model.sources import Trace, Varying

DRIFT = 1e-12  # rounding builds up with the clock, so the tolerance grows by this part of the time
WIDEST = 1e6  # but by at most this factor, or it would swallow whole services
EQUAL_SCORES = 1e-12  # a score beats another only by more than this part of it
_ROUNDING = 1e-9  # of the shortest mean time


def tolerance(network: Network, log: Log | None = None) -> float:
    """How far apart simultaneous events may seem at time 0. It is 0 if none can coincide."""
    sources = [one for one in (*network.arrivals, *network.services, *network.patience) if one]
    laws = [one.source if isinstance(one, Varying) else one for one in sources]
    least = _ROUNDING * min(law.mean for law in laws if law.mean)
    if log is not None:  # stamps such as seconds since 1970 come with rounding of their own
        return least + min(4 * np.spacing(np.nanmax(np.abs(log.arrivals))), WIDEST * least)
    return least * any(isinstance(law, Constant | Discrete | Poisson | Trace) for law in laws)
