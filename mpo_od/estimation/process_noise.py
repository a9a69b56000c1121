"""The accelerometer's white noise, carried as process noise.

Integrated twice, that noise makes the rows' errors large and correlated. A Kalman filter over
the blocks turns any column into innovations, whose errors are white again: ordinary least
squares on them is the optimal estimate. The backward pass is the Bryson-Frazier smoother.
"""

from functools import cached_property

import numpy as np

from mpo_od.estimation.design import ArcDesign
from mpo_od.numerics.arrays import Array, Indices
from mpo_od.numerics.compiled import kernel


class NoiseFilter:
    def __init__(self, design: ArcDesign, noise_m2_s3: float) -> None:
        self._design, self._active = design, noise_m2_s3 > 0
        # White noise, seen through the polynomial of a block, is independent from node to node.
        self._node_variances = noise_m2_s3 / design.node_weights
        matrices = (design.H, design.W, design.T, design.B)
        self._whiteners, self._gains, self._covariances = _gains(
            *matrices, self._node_variances, design.row_bounds
        )

    def whiten(self, rows: Array, states: Array | None = None) -> None:
        """Turn `rows` into innovations in place; take what the filter foresaw out of `states`."""
        if not self._active:
            return
        design = self._design
        foreseen = np.zeros((6, *rows.shape[1:]))
        for block in range(design.block_count):
            own = design.rows_of(block)
            rows[own] = self._whitener(own) @ (rows[own] - design.H[own] @ foreseen)
            foreseen = design.T[block] @ foreseen + self._gains[own].T @ rows[own]
            if states is not None:
                states[block + 1] -= foreseen

    def smooth(self, innovations: Array) -> tuple[Array, Array]:
        """The rows' own white errors, and the adjoint of the state at each edge."""
        design = self._design
        errors = np.empty_like(innovations)
        adjoints = np.zeros((len(design.edges), 6, *innovations.shape[1:]))
        for block in reversed(range(design.block_count)):
            own, later = design.rows_of(block), adjoints[block + 1]
            errors[own] = self._whitener(own).T @ (innovations[own] - self._gains[own] @ later)
            adjoints[block] = design.H[own].T @ errors[own] + design.T[block].T @ later
        return errors, adjoints

    def noise_at_nodes(self, innovations: Array) -> Array:
        """The most likely acceleration that the noise took out of the readings."""
        design = self._design
        errors, adjoints = self.smooth(innovations)
        pull = np.einsum("bik,bi->bk", design.B, adjoints[1:])
        row_blocks = np.repeat(np.arange(design.block_count), np.diff(design.row_bounds))
        np.add.at(pull, row_blocks, design.W * errors[:, None])
        return self._node_variances * pull

    def smoothed_sensitivity(self, innovations: Array, states: Array, edges: Indices) -> Array:
        """From the results of `whiten`: how each parameter's error moves the smoothed position."""
        if not self._active:
            return states[edges, :3]
        return states[edges, :3] - self._covariances[edges, :3] @ self.smooth(innovations)[1][edges]

    @property
    def smoothed_covariances(self) -> Array:
        """The state's covariance at each edge if all the parameters were known."""
        return self._backward_variances[0]

    @property
    def error_variances(self) -> Array:
        """The variance of the errors that `smooth` finds: one, less what the noise absorbs."""
        return self._backward_variances[1]

    @cached_property
    def _backward_variances(self) -> tuple[Array, Array]:
        design, information = self._design, np.zeros((6, 6))
        covariances, variances = self._covariances.copy(), np.empty(len(design.H))
        for block in reversed(range(design.block_count)):
            own = design.rows_of(block)
            whitener, gain = self._whitener(own), self._gains[own].T
            passed_on = gain @ whitener
            variances[own] = (whitener**2).sum(axis=0) + (
                passed_on * (information @ passed_on)
            ).sum(axis=0)
            seen = whitener @ design.H[own]
            carried = design.T[block] - gain @ seen
            information = seen.T @ seen + carried.T @ information @ carried
            covariances[block] -= covariances[block] @ information @ covariances[block]
        return covariances, variances

    def _whitener(self, own: slice) -> Array:
        return self._whiteners[own, : own.stop - own.start]


@kernel
def _gains(
    H: Array, W: Array, T: Array, B: Array, node_variances: Array, row_bounds: Indices
) -> tuple[Array, Array, Array]:
    """Per block: the inverse Cholesky factor of the innovations, the gain, the prior covariance."""
    widest = 1
    for block in range(len(T)):
        widest = max(widest, row_bounds[block + 1] - row_bounds[block])
    whiteners, gains = np.zeros((len(H), widest)), np.zeros((len(H), 6))
    covariances = np.zeros((len(T) + 1, 6, 6))
    for block in range(len(T)):
        first, count = row_bounds[block], row_bounds[block + 1] - row_bounds[block]
        size = count + 6
        # The joint covariance of the block's rows and the next state
        joint, moved, scaled = np.zeros((size, size)), np.zeros(6), np.empty(W.shape[1])
        for i in range(size):
            by_state = H[first + i] if i < count else T[block, i - count]
            by_noise = W[first + i] if i < count else B[block, i - count]
            for k in range(6):
                moved[k] = 0.0
                for j in range(6):
                    moved[k] += covariances[block, k, j] * by_state[j]
            for k in range(len(scaled)):
                scaled[k] = node_variances[block, k] * by_noise[k]
            for j in range(i + 1):
                other_state = H[first + j] if j < count else T[block, j - count]
                other_noise = W[first + j] if j < count else B[block, j - count]
                total = 1.0 if i == j and i < count else 0.0
                for k in range(6):
                    total += moved[k] * other_state[k]
                for k in range(len(scaled)):
                    total += scaled[k] * other_noise[k]
                joint[i, j] = total
        # Cholesky on the rows alone leaves the gain beside them, and the state's covariance below.
        for j in range(count):
            pivot = np.sqrt(joint[j, j])
            for i in range(j, size):
                joint[i, j] /= pivot
            for i in range(j + 1, size):
                for k in range(j + 1, i + 1):
                    joint[i, k] -= joint[i, j] * joint[k, j]
        for i in range(count):
            whiteners[first + i, i] = 1.0
            for j in range(i):
                for k in range(j + 1):
                    whiteners[first + i, k] -= joint[i, j] * whiteners[first + j, k]
            for k in range(i + 1):
                whiteners[first + i, k] /= joint[i, i]
            for k in range(6):
                gains[first + i, k] = joint[count + k, i]
        for i in range(6):
            for j in range(6):
                covariances[block + 1, i, j] = joint[count + max(i, j), count + min(i, j)]
    return whiteners, gains, covariances
