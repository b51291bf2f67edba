"""The op-amp network as it is really built, and its equations."""

import numpy as np

from drivers.errors import SettingError
from drivers.protocols import Network
from drivers.simulated.truth import LinearPlant, Truth


def as_built(network: Network, truth: Truth) -> Network:
    """The network from parts that are off by their tolerance. One seed always draws the same parts.

    Each zero is an input R ∥ C, and each pole a feedback R ∥ C. A stage without a zero has only R at its input.
    """
    _check(network)
    draws = np.random.default_rng(truth.seed).uniform(-1, 1, (len(network.poles), 4))
    r1, c1, r2, c2 = (1 + truth.board_tolerance * draws).T
    leads = len(network.zeros)
    gain = network.gain * float(c1[:leads].prod() / r1[leads:].prod() / c2.prod())
    if truth.board_inverts is not None:
        gain = -abs(gain) if truth.board_inverts else abs(gain)
    return Network(_moved(network.zeros, (r1 * c1).tolist()), _moved(network.poles, (r2 * c2).tolist()), gain)


def state_space(network: Network | None) -> LinearPlant:
    """The network in controllable canonical form. None is a plain wire."""
    if network is None:
        network = Network((), (), 1.0)
    order = len(network.poles)
    denominator = np.atleast_1d(np.poly(network.poles)).real
    numerator = np.zeros(order + 1)
    numerator[order - len(network.zeros) :] = network.gain * np.real(np.poly(network.zeros))
    a = np.eye(order, k=-1)
    a[:1] = -denominator[1:]
    return LinearPlant(a, np.eye(1, order)[0], numerator[1:] - numerator[0] * denominator[1:], float(numerator[0]))


def _check(network: Network) -> None:
    if len(network.zeros) > len(network.poles):
        raise SettingError("No board has more zeros than poles. Add a pole to its network.", "board")
    if not np.isfinite([*network.zeros, *network.poles, network.gain]).all():
        raise SettingError("The board's zeros, poles and gain must be finite numbers.", "board")


def _moved(roots: tuple[complex, ...], stretches: list[float]) -> tuple[complex, ...]:
    """Each root with its time constant stretched. A conjugate pair shares its parts, and so stays a pair."""
    places = [complex(root.real, abs(root.imag)) for root in roots]
    owners = [int(np.isclose(places, place).argmax()) if place.imag else i for i, place in enumerate(places)]
    return tuple(root / stretches[owner] for root, owner in zip(roots, owners, strict=True))
