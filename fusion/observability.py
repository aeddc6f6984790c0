"""Whether a set of sensors can see the whole state."""

import numpy as np
import scipy.linalg

from netsim.arrays import Array

_RANK = 1e-10
"""A state that F couples to the seen ones more weakly than this counts as unseen."""


def observable(F: Array, Y: Array) -> bool:
    """Whether (F, H) is observable, given Y = Hᵀ R⁻¹ H.

    An orthonormal basis of what is seen grows through Fᵀ. Powers of F would lose the rank at a
    few dozen states.
    """
    scale = np.sqrt(np.diag(Y))
    safe = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(Y / np.outer(safe, safe))
    rows = scale[:, None] * vectors[:, values > 1e-12 * max(values[-1], 1)]
    # Balancing takes the states' units out of F, as far as a diagonal scaling can.
    F, (units, _) = scipy.linalg.matrix_balance(F, permute=False, separate=True)
    seen: Array = np.linalg.qr(units[:, None] * rows).Q
    new = seen
    while new.size and seen.shape[1] < len(F):
        moved = F.T @ new
        size = np.linalg.norm(np.abs(F.T) @ np.abs(new), axis=0)
        moved /= np.where(size > 0, size, 1)
        for _ in range(2):  # twice is enough to stay orthogonal
            moved -= seen @ (seen.T @ moved)
        directions, lengths, _ = np.linalg.svd(moved, full_matrices=False)
        new = directions[:, lengths > _RANK]
        seen = np.hstack([seen, new])
    return bool(seen.shape[1] >= len(F))


def least_gramian(F: Array, Y: Array) -> float:
    """The least eigenvalue of the sum over k < n of (Fᵏ)ᵀ Y Fᵏ."""
    gramian = Y
    for _ in range(len(F) - 1):
        gramian = Y + F.T @ gramian @ F
    return float(np.linalg.eigvalsh(gramian)[0])
