"""The optimal fusion of many tracks whose cross-covariances are known exactly."""

from collections.abc import Sequence

import numpy as np

from netsim.arrays import Array
from netsim.fusion.gaussian import Gaussian
from netsim.fusion.ledger import Ledger, variances
from netsim.fusion.roots import invert_upper, joint_root

AGREE = 1e-4
"""Two tracks agree in a direction if their difference is below this share of their deviation."""

ROUND_OFF = 1e-13
"""They also agree if it is below this share of the largest deviation that they were made from."""


def fuse_jointly(tracks: Sequence[Ledger], largest: Sequence[Array]) -> Gaussian:
    """The weighted least-squares estimate from tracks with the errors e_i = S_i w + U_i^½ v_i.

    That is the first track, conditioned on its differences to the others. Given the common noise
    w the tracks are independent, so they go in one at a time and the cost is linear in their
    number. `largest` holds each track's largest deviation per state, which sets its round-off.
    The ledgers have one lane.
    """
    _, n, runs = tracks[0].mean.shape
    common = np.concatenate([track.S[0] for track in tracks])
    if common.shape[1] > len(common):
        common = joint_root(common)
    S, width = common.reshape(len(tracks), n, -1), common.shape[1]

    # The fused error above w: a root of their covariance, given the differences so far.
    root = np.block([[S[0], tracks[0].independent[0]], [np.eye(width), np.zeros((width, n))]])
    mean, w = tracks[0].mean[0], np.zeros((width, runs))
    for track, Si, reach in zip(tracks[1:], S[1:], largest[1:], strict=True):
        gap = np.concatenate((root[:n] - Si @ root[n:], -track.independent[0]), axis=1)
        both = np.concatenate((root[:n], Si, track.independent[0]), axis=1)
        whitener = _whitener(both, np.maximum(reach, largest[0]))
        left, lengths, right = np.linalg.svd(whitener @ gap, full_matrices=False)
        rank = np.count_nonzero(lengths > AGREE)
        difference = mean - track.mean[0] + Si @ w
        seen = (left[:, :rank] / lengths[:rank]).T @ (whitener @ difference)

        root = np.concatenate((root, np.zeros((len(root), n))), axis=1)
        gain = root @ right[:rank].T
        mean, w = mean - gain[:n] @ seen, w + gain[n:] @ seen
        root -= gain @ right[:rank]
        if root.shape[1] > 2 * len(root):
            root = joint_root(root)
    return Gaussian(mean, root=joint_root(root[:n]))


def _whitener(root: Array, largest: Array) -> Array:
    """W with W P Wᵀ = I, where P = root · rootᵀ is raised to what round-off can resolve."""
    floor = ROUND_OFF / AGREE * np.maximum(largest, np.sqrt(variances(root)))
    floor[floor == 0] = 1  # a state known exactly has no difference to weigh
    return invert_upper(joint_root(root, np.diag(floor)))
