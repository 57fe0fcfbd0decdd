"""The receiver's constants that the kernel shares. It is handed them in the order of KERNEL.

They follow from the reasons given; benchmarks/packets.py shows what a change does.
"""

# Added to a covariance's diagonal, as a share of the samples' power: above float32's rounding.
RIDGE = 3e-6
# DC is removed where its power is this many times that of its estimate's error.
DC_SIGNIFICANCE = 8.0
# In noise, a whitened chirp correlation has mean and variance N. One must pass its mean by so many
# standard deviations and a constant, and so must the sum of a pair.
CHIRP_DEVIATIONS, CHIRP_EXCESS = 2.5, 3.0
PAIR_DEVIATIONS, PAIR_EXCESS = 3.5, 10.0
# The step of the fine search for the carrier, in cycles per symbol: a quarter of its resolution.
CARRIER_STEP = 0.0025
# A filter is kept for new segments until its output has this much more power than expected.
POWER_RISE = 1.3
# A segment with this many times the noise that its neighbours foresaw holds something they do not.
SURPRISE = 4.0
# A segment's noise variance is its neighbourhood's, but within this factor of its own estimate.
VARIANCE_SPREAD = 1.3
MIN_VARIANCE = 1e-4
# The weight of a segment in its neighbour's channel estimate.
CHANNEL_MEMORY = 0.9
# Prior variances: the first phase (rad²), its slope ((rad/symbol)²), a step in timing (symbols²)
# and the clock's error.
PHASE_PRIOR, SLOPE_PRIOR, TIMING_PRIOR, CLOCK_PRIOR = 0.1, 2.5e-5, 0.1, 2.5e-9
MAX_CLOCK = 5e-4
# The phase's random walk in rad² per symbol: of a quiet oscillator, and the factor from each model
# to the next. The slope's is a share of it.
PHASE_NOISE, PHASE_NOISE_FACTOR, SLOPE_NOISE = 1e-5, 10.0, 1e-6
# A delay is fitted to a decoded burst if it explains this many times what it would of noise.
TAP_SIGNIFICANCE = 3.0

KERNEL = {name: value for name, value in globals().items() if name.isupper()}
