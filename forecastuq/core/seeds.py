"""Hashes, and random streams that depend on what they are for and not on when they run."""

import hashlib

import numpy as np


def digest(*parts: object) -> str:
    """A SHA-256 hash of arrays and of anything with a stable `str`."""
    hashed = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray) and part.dtype.kind == "f":
            # NaN has many bit patterns.
            part = np.where(np.isnan(part), np.nan, part)
        raw = part.tobytes() if isinstance(part, np.ndarray) else str(part).encode()
        hashed.update(len(raw).to_bytes(8, "little") + raw)
    return hashed.hexdigest()


def stream(*key: object) -> np.random.Generator:
    """The generator that belongs to a seed and a purpose, such as a model, site and origin."""
    return np.random.default_rng(int(digest(*key), 16))
