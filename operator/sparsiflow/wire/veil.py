"""Keeps the seed out of the delta topic.

A stored sketch holds its seed, and the guarantee is only for streams that do not depend on it. The workers and the
merger all know the seed, so a delta's payload is XORed with a key stream drawn from it and from the delta's id.
"""

import hashlib

import numpy as np


def veiled(data: bytes, seed: object, id: str) -> bytes:
    """Its own inverse."""
    stream = hashlib.shake_128(f"sparsiflow delta {id} {seed}".encode()).digest(len(data))
    return (np.frombuffer(data, np.uint8) ^ np.frombuffer(stream, np.uint8)).tobytes()


def seed_check(seed: object, id: str) -> str:
    """Shows whether two seeds agree, without showing either."""
    return hashlib.sha256(f"sparsiflow seed {id} {seed}".encode()).hexdigest()[:16]
