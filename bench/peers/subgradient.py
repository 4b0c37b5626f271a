"""Algorithm 1 in NumPy and SciPy, vectorised over users: for finite links and no power caps."""

import numpy as np
from scipy.special import expit, lambertw

import coopmec_fast as cm
from draws import Floats, forced_bits
from routes import longest_frames_s

_TOLERANCE = 1e-6
_MAX_STEPS = 10_000
_LEADS = np.array([[0], [0], [2], [0]])
_PACES = np.array([[1], [1], [0.5], [1]])


class NumpyLoop:
    def __init__(self, problem: cm.Problem) -> None:
        cells, users, links = problem.cells, problem.users, problem.links
        self._problem, self._longest_s = problem, longest_frames_s(problem)
        self._local = users.weight * users.capacitance * users.cycles_per_bit**3
        self._local /= users.deadline_s**2
        self._noise = users.weight * cells.noise_w[users.cell] / users.channel_gain
        self._least = forced_bits(problem)
        rates = np.zeros((len(cells), len(cells)))
        rates[links.source, links.target] = links.rate_bps
        self._rate = rates[users.cell]
        self._root_level = np.ones(len(users))
        self.energy_j = np.inf

    def solve(self) -> None:
        """The state is `ln mu`, `ln lambda`, `logit(T / Tmax)` and a shift of all `ln mu`."""
        cells, bits = self._problem.cells, self._problem.users.task_bits
        stake = 0.1 * self._local @ bits**3
        start = (stake / cells.server_hz.sum(), stake / len(cells) / self._longest_s, 1 / 3, 1)
        state = np.log(np.array(np.broadcast_arrays(*start)))
        step, last = np.full(state.shape, 0.3), np.zeros(state.shape)
        rho, accuracy = float(np.mean(self._local * bits)), 1e-2
        for _ in range(_MAX_STEPS):
            residual, error_j, delta_bits = self._respond(state, rho)
            if error_j <= accuracy * self.energy_j:
                mismatch = delta_bits / bits.sum()
                if max(mismatch, accuracy) <= _TOLERANCE:
                    return
                rho, accuracy = 10 * rho, min(max(mismatch / 10, _TOLERANCE), accuracy)
            residual = np.clip(residual, -1, 1)
            step = np.where(residual * last < 0, step / 2, np.minimum(1.05 * step, 1))
            change = step * (residual + _LEADS * (residual - last))
            state, last = state + change * _PACES, residual

    def _respond(self, state: Floats, rho: float) -> tuple[Floats, float, float]:
        cells, users = self._problem.cells, self._problem.users
        mu, time_price = np.exp(state[0] + state[3]), np.exp(state[1])
        frame = self._longest_s * expit(state[2])
        cell, cycles, window = (
            users.cell,
            users.cycles_per_bit,
            users.deadline_s - frame[users.cell],
        )
        nats = 1 + lambertw((time_price[cell] / self._noise - 1) / np.e).real
        rate, power = cells.bandwidth_hz[cell] * nats / np.log(2), self._noise * np.expm1(nats)
        root, sent, flows = self._levels(
            np.sqrt(mu), (power + time_price[cell]) / rate, window, rho
        )
        nu = cycles * root**2 / window
        at_home = np.maximum((sent - nu / (2 * rho)) / window - flows.sum(axis=1), 0)
        carried = at_home + flows.sum(axis=1)
        load = cycles @ (flows * np.maximum(root[:, None] / np.sqrt(mu), 1))
        load += np.bincount(cell, cycles * at_home, len(cells))
        slots, delay = (np.bincount(cell, each, len(cells)) for each in (sent / rate, nu * carried))
        self.energy_j = self._local @ (users.task_bits - sent) ** 3 + power @ (sent / rate)
        residual = np.array([load / cells.server_hz - 1, slots / frame - 1, 1 - delay / time_price])
        worth = np.array([mu * cells.server_hz, time_price * frame, time_price * frame])
        delta_bits, error_j = np.abs(sent - carried * window).sum(), np.sum(abs(residual) * worth)
        common = np.full(len(cells), mu @ load / (mu @ cells.server_hz) - 1)
        return np.vstack([residual, common]), float(error_j), float(delta_bits)

    def _levels(
        self, root_mu: Floats, radio_price: Floats, window: Floats, rho: float
    ) -> tuple[Floats, Floats, Floats]:
        """The Delta equation, by safeguarded Newton in `sqrt w` from the last step's root."""
        users = self._problem.users
        low, high = np.zeros(len(users)), root_mu[users.cell]
        per_level, root = users.cycles_per_bit / window, high
        for attempt in range(60):
            price = radio_price + per_level * root**2
            kept = np.sqrt(price / (3 * self._local))
            sent = np.maximum(users.task_bits - kept, self._least)
            flows = self._rate * np.maximum(1 - root_mu / root[:, None], 0)
            excess = sent - window * flows.sum(axis=1) - per_level * root**2 / (2 * rho)
            low, high = np.where(excess > 0, root, low), np.where(excess > 0, high, root)
            if np.all((np.abs(excess) < 1e-9 * users.task_bits) | (low == high)):
                break
            slope = per_level * root * (np.where(sent > self._least, kept / price, 0) + 1 / rho)
            slope += window * np.where(flows > 0, self._rate - flows, 0).sum(axis=1) / root
            trial = root + excess / slope if attempt else self._root_level
            root = np.where((low <= trial) & (trial <= high), trial, (low + high) / 2)
        self._root_level = root
        return root, sent, flows
