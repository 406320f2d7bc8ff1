"""Where a SimHash's cells lie, judged only by how often each mask is offered.

Two bits agree more often the closer their hyperplanes are. For normal items the correlation of the
projections is sin(π/2 · the correlation of the bits), which gives the hyperplanes up to a rotation.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from partinfo_gym.arrays import Floats, unpack_bits

_SAMPLES = 2**15


def cell_centres(offers: Floats, bits: int, rng: np.random.Generator) -> Floats:
    """Each mask's mean item, in coordinates of unit variance. `offers` counts each mask."""
    signs = 2.0 * unpack_bits(np.arange(len(offers)), bits) - 1
    shares = (offers + 8 / len(offers)) / (offers.sum() + 8)
    means = shares @ signs
    centred = signs - means
    covariance = centred.T @ (centred * shares[:, None])
    deviations = np.sqrt(covariance.diagonal())
    correlations = np.sin(np.pi / 2 * covariance / np.outer(deviations, deviations))
    spectrum, axes = np.linalg.eigh(correlations)
    # The symmetric root changes little between calls, so earlier weights remain a good start.
    normals = (axes * np.sqrt(spectrum.clip(1e-3))) @ axes.T
    x = rng.standard_normal((_SAMPLES, bits))
    x = np.concatenate([x, -x])
    offsets = -ndtri((1 + means) / 2)
    masks = (x @ normals > offsets) @ 2 ** np.arange(bits)
    sums = np.column_stack([np.bincount(masks, column, len(offers)) for column in x.T])
    counts = np.bincount(masks, minlength=len(offers))[:, None]
    # A cell with few points leans on the best linear guess from its bits.
    linear = centred @ np.linalg.lstsq(centred.T @ (centred * counts), centred.T @ sums)[0]
    return np.asarray((sums + 2 * linear) / (counts + 2))
