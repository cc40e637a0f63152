"""The plain twin of the CCSDS 123.0-B-2 kernels, in the standard's own symbols. It is slow."""

import numpy as np

P, OMEGA, T_INC, NU_MIN, NU_MAX, U_MAX, GAMMA_STAR, GAMMA_0, K = 3, 13, 64, -1, 3, 18, 6, 1, 3


def local_sum(s, y, x, by_column):
    if y == 0:
        return 4 * s[y, x - 1]
    if by_column:
        return 4 * s[y - 1, x]
    if x == 0:
        return 2 * (s[y - 1, x] + s[y - 1, x + 1])
    if x == s.shape[1] - 1:
        return s[y, x - 1] + s[y - 1, x - 1] + 2 * s[y - 1, x]
    return s[y, x - 1] + s[y - 1, x - 1] + s[y - 1, x] + s[y - 1, x + 1]


def mapped_indices(image, depth, by_column, error):
    """Section 4: (pixels, bands) of δ, and the image as a decoder has it."""
    s_min = -(2 ** (depth - 1)) if image.dtype.kind == "i" else 0
    s_mid, s_max, register = s_min + 2 ** (depth - 1), s_min + 2**depth - 1, 2 ** (2 * depth)
    s, (lines, samples, bands) = image.astype(object), image.shape
    weights = [[7 * 2**OMEGA // 8 ** (n + 1) for n in range(min(z, P))] for z in range(bands)]
    deltas = np.zeros((lines * samples, bands), object)
    for t, (y, x) in enumerate(np.ndindex(lines, samples)):
        m, central = error if t else 0, []
        rho = min(max(NU_MIN + (t - samples) // T_INC, NU_MIN), NU_MAX) + depth - OMEGA
        for z in range(bands):
            u = central[::-1][:P]
            if t:
                sigma = local_sum(s[..., z], y, x, by_column)
                high = sum(w * d for w, d in zip(weights[z], u, strict=True)) + 2**OMEGA * (sigma - 4 * s_mid)
                high = (high + register // 2) % register - register // 2 + 2 ** (OMEGA + 2) * s_mid + 2 ** (OMEGA + 1)
                high = min(max(high, 2 ** (OMEGA + 2) * s_min), 2 ** (OMEGA + 2) * s_max + 2 ** (OMEGA + 1))
                twice = high // 2 ** (OMEGA + 1)
            else:
                twice = 2 * (s[0, 0, z - 1] if z else s_mid)
            predicted, step = twice // 2, 2 * m + 1
            residual = s[y, x, z] - predicted
            q = (1 if residual > 0 else -1) * ((abs(residual) + m) // step)
            theta = min((predicted - s_min + m) // step, (s_max - predicted + m) // step)
            deltas[t, z] = (
                abs(q) + theta if abs(q) > theta else 2 * abs(q) - (not 0 <= (-1) ** (twice % 2) * q <= theta)
            )
            s[y, x, z] = min(max(predicted + q * step, s_min), s_max)
            if t:
                sign, limit = 1 if 2 * s[y, x, z] >= twice else -1, 2 ** (OMEGA + 2)
                moved = (w + (sign * d + 2**rho) // 2 ** (rho + 1) for w, d in zip(weights[z], u, strict=True))
                weights[z] = [min(max(w, -limit), limit - 1) for w in moved]
                central.append(4 * s[y, x, z] - sigma)
    return deltas, s


def body(deltas, depth):
    """Section 5.4.3.2."""
    counter, k_prime = 2**GAMMA_0, K if 30 - depth >= K else 2 * K + depth - 30
    accumulators = [(3 * 2 ** (k_prime + 6) - 49) * counter // 2**7] * deltas.shape[1]
    bits = [f"{delta:0{depth}b}" for delta in deltas[0]]
    for pixel in deltas[1:]:
        for delta, accumulator in zip(pixel, accumulators, strict=True):
            k = max((k for k in range(depth - 1) if counter * 2**k <= accumulator + 49 * counter // 2**7), default=0)
            unary = delta >> k
            bits.append(
                "0" * unary + f"{2**k + delta % 2**k:b}" if unary < U_MAX else "0" * U_MAX + f"{delta:0{depth}b}"
            )
        halving = 1 if counter < 2**GAMMA_STAR - 1 else 2
        accumulators = [
            (each + delta + halving - 1) // halving for each, delta in zip(accumulators, pixel, strict=True)
        ]
        counter = (counter + 1) // halving
    text = "".join(bits)
    text += "0" * (-len(text) % 8)
    return int(text, 2).to_bytes(len(text) // 8)
