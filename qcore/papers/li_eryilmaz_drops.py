"""The claims that Li and Eryilmaz's Figures 2 and 3 both make."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qcore.estimates import Estimate


@dataclass(frozen=True)
class Panel:
    """The drop rates at one set of failure probabilities, in packets a slot.

    The policies come in this order: the best constant split, the best randomized split and JSQ.

    Parameters
    ----------
    failure_probabilities : float or sequence of float
        One for all queues, or one for each.
    service_rates : sequence of float
        One for each queue.
    rates : sequence of float
        The arrival rates that were simulated, in rising order.
    simulated : dict of Estimate
        By policy, at `rates`.
    dense : ndarray
        `rates`, and some arrival rates between them.
    exact : dict of ndarray
        By policy, at `dense`. NaN where JSQ's chain is too large.
    bound : ndarray
        Lemma 1's, at `dense`.
    """

    failure_probabilities: float | Sequence[float]
    service_rates: Sequence[float]
    rates: Sequence[float]
    simulated: Mapping[str, Estimate]
    dense: np.ndarray
    exact: Mapping[str, np.ndarray]
    bound: np.ndarray

    @property
    def name(self) -> str:
        """Such as "p = (0.2, 0.01)"."""
        chances = np.ravel(self.failure_probabilities)
        return "p = (" + ", ".join(f"{chance:g}" for chance in chances) + ")"

    @property
    def exact_at_points(self) -> dict[str, np.ndarray]:
        """By policy, the exact drop rates at `rates`."""
        simulated = np.isin(self.dense, self.rates)
        return {policy: drops[simulated] for policy, drops in self.exact.items()}

    @property
    def section_v(self) -> int | None:
        """The place among `rates` of a system that Section V specifies, if there is one."""
        chances = np.ravel(self.failure_probabilities).tolist()
        specified = list(self.service_rates) == [3, 3] and chances in ([0.2, 0.2], [0.2, 0.01])
        return self.rates.index(1) if specified and 1 in self.rates else None

    def judge_constant_split(self, claim: Callable[..., None]) -> None:
        """Give `item.claim` the statement that the best constant split drops least.

        It counts for the paper only on a system of Section V, since our sweep was fitted to it.
        """
        constant, *rivals = self.exact_at_points.values()
        for rival, drops in zip(("the best randomized split", "JSQ"), rivals, strict=True):
            if self.section_v is not None:
                claim(
                    f"On Section V's system with {self.name}, the best constant split drops no "
                    f"more than {rival} (ratio)",
                    constant[self.section_v] / drops[self.section_v],
                    at_most=1,
                    basis="reconstructed",
                    general=True,
                )
        claim(
            f"With {self.name}, the best constant split drops no more than JSQ at every arrival "
            "rate of our sweep (least saving)",
            self.simulated["JSQ"] - self.simulated["Best constant split"],
            at_least=0,
            labels=[f"λ = {rate:g}" for rate in self.rates],
            basis="ours",
        )

    def judge_against_theory(self, claim: Callable[..., None]) -> None:
        """Give `item.claim` our checks of the simulation and of the bound."""
        exact = np.column_stack(list(self.exact_at_points.values()))
        samples = np.stack([drops.samples for drops in self.simulated.values()], axis=-1)
        labels = np.array([[f"{way}, λ = {rate:g}" for way in self.exact] for rate in self.rates])
        if (known := exact > 0).any():
            claim(
                f"With {self.name}, simulated drop rates are the exact ones (worst ratio)",
                Estimate(samples)[known] / exact[known],
                equals=1,
                labels=labels[known],
                basis="ours",
            )
        claim(
            f"With {self.name}, no policy drops less than Lemma 1's bound (least excess)",
            np.nanmin(list(self.exact.values()), axis=0) - self.bound,
            at_least=0,
            basis="ours",
        )
