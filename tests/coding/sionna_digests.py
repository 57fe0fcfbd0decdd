"""Prints sionna_digests.json. Run it where Sionna is installed; the tests import its inputs."""

import hashlib
import json

import numpy as np

# Information bits, sent bits, bits per symbol: each lifting set of each base graph, and the edges.
CASES = [
    *((22 * z - z // 3, 6 * (4 * z + 5), 6) for z in (16, 24, 20, 28, 18, 22, 26, 15)),
    *((10 * z - z // 3, 4 * (6 * z - 1), 4) for z in (128, 96, 80, 112, 72, 88, 104, 120)),
    *((22 * z, 66 * z, 2) for z in (256, 384, 320, 224, 288, 176, 208, 240)),
    *((10 * z, 50 * z, 1) for z in (128, 96, 80, 112, 72, 88, 104, 120)),
    *((k, 2 * k, 2) for k in (40, 192, 200, 512, 560, 568, 640, 648, 3824, 3832)),
    *((k, k * 9 // 8, 1) for k in (40, 288, 296, 8448)),
]


def info_bits(count):
    """Three words, (3, count)."""
    stream = hashlib.shake_128(b"%d" % count).digest(3 * count)
    return np.frombuffer(stream, np.uint8).reshape(3, count) & 1


def digest(bits):
    return hashlib.sha256(np.ascontiguousarray(bits, np.uint8)).hexdigest()[:12]


if __name__ == "__main__":
    import torch
    from sionna.phy.fec.ldpc import LDPC5GEncoder

    digests = {}
    for k, n, width in CASES:
        bits = LDPC5GEncoder(k, n, width)(torch.tensor(info_bits(k), dtype=torch.float32))
        digests[f"{k} {n} {width}"] = digest(bits.numpy())
    print(json.dumps(digests, indent=0))
