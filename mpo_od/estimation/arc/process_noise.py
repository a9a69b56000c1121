"""White accelerations, such as the accelerometer's noise, carried as process noise.

Integrated twice, that noise makes the rows' errors large and correlated. A Kalman filter over
the blocks turns any column into innovations, whose errors are white again: ordinary least
squares on them is the optimal estimate. The backward pass is the Bryson-Frazier smoother.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

from mpo_od.estimation.arc.design import ArcDesign, BlockMatrices, Columns
from mpo_od.numerics.arrays import Array, Indices, dot, rotate, rotate_back
from mpo_od.numerics.compiled import kernel


class NoiseFilter:
    def __init__(self, design: ArcDesign, noise_m2_s3: Array) -> None:
        """The noise's density is given at each of the design's nodes."""
        self._design, plain = design, design.matrices
        # White noise, seen through the polynomial of a block, is independent from node to node.
        self._node_variances = (
            np.repeat(noise_m2_s3, 3).reshape(design.block_count, -1) / design.node_weights
        )
        whiteners, self._gains, self._covariances = _gains(
            plain.H, plain.W, plain.T, plain.B, self._node_variances, design.row_bounds
        )
        rows, blocks = np.arange(len(plain.H)), design.row_blocks
        firsts, sizes = design.row_bounds[blocks], np.diff(design.row_bounds)[blocks]
        filled = np.arange(whiteners.shape[1]) < sizes[:, None]
        columns = (firsts[:, None] + np.arange(whiteners.shape[1]))[filled]
        self._whitener = csr_array(
            (whiteners[filled], columns, np.append(0, np.cumsum(sizes))),
            shape=(len(rows), len(rows)),
        )
        # Multiplies each block's rows by its gain.
        self._feedback = csc_array(
            (
                self._gains.ravel(),
                (6 * blocks[:, None] + np.arange(6)).ravel(),
                6 * np.arange(len(rows) + 1),
            ),
            shape=(6 * design.block_count, len(rows)),
        )
        H, W = self._whitener @ plain.H, self._whitener @ plain.W
        self.matrices = BlockMatrices(
            H, W, plain.T - self._fed_back(H), plain.B - self._fed_back(W)
        )
        """The design's recursion with the filter inside: it gives innovations, not rows."""

    def whiten(self, columns: Columns) -> Columns:
        """The rows as innovations, and the states less what the filter foresaw of them."""
        rows = self._whitener @ columns.rows
        foreseen = _forward(
            self.matrices.H, self.matrices.T, self._design.row_bounds, self._fed_back(rows), rows
        )
        return Columns(rows, columns.states - foreseen)

    def innovations(self, rows: Array) -> tuple[Array, Array]:
        """Of one column, with the change of the last state if process noise were its cause."""
        whitened = self.whiten(Columns(rows[:, None], np.zeros((1, 6, 1))))
        return whitened.rows[:, 0], -whitened.states[-1, :, 0]

    @property
    def last_covariance(self) -> Array:
        return self._covariances[-1]

    def adjoints(self, innovations: Array, last: Array | float = 0.0) -> Array:
        """The backward pass: the adjoint of the state at each edge, for each column."""
        design, matrices = self._design, self.matrices
        adjoints = np.zeros((len(design.edges), 6, *innovations.shape[1:]))
        adjoints[-1] = last
        for block in reversed(range(design.block_count)):
            own = design.rows_of(block)
            adjoints[block] = (
                matrices.H[own].T @ innovations[own] + matrices.T[block].T @ adjoints[block + 1]
            )
        return adjoints

    def white_errors(self, innovations: Array) -> Array:
        """What is left of the rows when the process noise, too, has been fitted."""
        later = self.adjoints(innovations)[1:].reshape(-1, *innovations.shape[1:])
        return self._whitener.T @ (innovations - self._feedback.T @ later)

    def noise_at_nodes(self, innovations: Array, last_pull: Array | float = 0.0) -> Array:
        """The most likely acceleration that the noise took out of the readings."""
        blocks = self._design.row_blocks
        by_block = csc_array(
            (innovations, blocks, np.arange(len(blocks) + 1)),
            shape=(self._design.block_count, len(blocks)),
        )
        pull = by_block @ self.matrices.W + rotate_back(
            self.matrices.B, self.adjoints(innovations, last_pull)[1:]
        )
        return self._node_variances * pull

    def smoothed_sensitivity(self, whitened: Columns, edges: Indices) -> Array:
        """How an error of each parameter moves the smoothed position at some edges."""
        return (
            whitened.states[edges, :3]
            - self._covariances[edges, :3] @ self.adjoints(whitened.rows)[edges]
        )

    def smoothed_covariances(self) -> Array:
        """The state's covariance at each edge if all the parameters were known."""
        return self._covariances - self._covariances @ self._information @ self._covariances

    def covariances_with_last(self) -> Array:
        """That of the state at each edge with the last one, likewise."""
        return self._covariances @ self.adjoints(np.zeros((len(self.matrices.H), 6)), np.eye(6))

    def error_variances(self) -> Array:
        """The variance of each of the `white_errors`: one, less what the noise absorbs."""
        passed_on = self._whitener.T @ self._gains
        later = self._information[self._design.row_blocks + 1]
        return self._whitener.power(2).sum(axis=0) + dot(passed_on, rotate(later, passed_on))

    @cached_property
    def _information(self) -> Array:
        """The covariance of the adjoint at each edge."""
        design, matrices = self._design, self.matrices
        information = np.zeros_like(self._covariances)
        for block in reversed(range(design.block_count)):
            seen, carried = matrices.H[design.rows_of(block)], matrices.T[block]
            information[block] = seen.T @ seen + carried.T @ information[block + 1] @ carried
        return information

    def _fed_back(self, rows: Array) -> Array:
        return (self._feedback @ rows).reshape(self._design.block_count, 6, -1)


@kernel
def _forward(H: Array, T: Array, row_bounds: Indices, fed_back: Array, rows: Array) -> Array:
    """Take from `rows`, in place, what earlier blocks foretold. Gives the foreseen states."""
    foreseen = np.zeros((len(T) + 1, 6, rows.shape[1]))
    for block in range(len(T)):
        for k in range(6):
            for row in range(row_bounds[block], row_bounds[block + 1]):
                for column in range(rows.shape[1]):
                    rows[row, column] -= H[row, k] * foreseen[block, k, column]
            for column in range(rows.shape[1]):
                total = fed_back[block, k, column]
                for j in range(6):
                    total += T[block, k, j] * foreseen[block, j, column]
                foreseen[block + 1, k, column] = total
    return foreseen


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
