"""What the solver returns."""

from dataclasses import dataclass

from tomo_daq.estimation.likelihood import Matrix


@dataclass(frozen=True, eq=False)
class Fit:
    """A state, and how close it is to the most likely one."""

    rho: Matrix
    """The density matrix, read-only."""
    log_likelihood: float
    """In nats, for the whole data set."""
    gap: float
    """A certified upper bound on (maximum log-likelihood - `log_likelihood`), in nats."""
    converged: bool
    """Whether `gap` is as small as was asked."""
    iterations: int
    evaluations: int
    """How often the probabilities of a state were computed: the unit of cost."""

    def __post_init__(self) -> None:
        self.rho.setflags(write=False)
