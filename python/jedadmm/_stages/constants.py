"""The receiver's constants, for NumPy, torch and the kernel, which gets them with each job.

All are for a frame of unit power and symbols of unit energy. This command varies each fitted one,
and prints what that does to the errors and to the LLRs:

    ./run python benchmarks/constants.py [NAME ...]
"""

# Limits of single precision and of the outputs, and what follows from geometry. None is fitted.
NOISE_FLOOR = 1e-6  # the least noise variance that can be resolved
MIN_CAVITY_VARIANCE = 1e-9
MIN_POSTERIOR_VARIANCE = 1e-7
MIN_AXIS_GAIN = 1e-4  # of the per-vector EP's filter, which is divided by it
MIN_PIVOT = 1.001  # of the LDLᴴ factorisation, over the noise; 1 for a silent user
DEAD_ANTENNA = 1e-8  # an antenna with less power says nothing of the noise
LLR_LIMIT = 30.0
MAX_PRIOR_COST = 25.0  # −log P of a level; more could not be taken out of a posterior again
CELL_REACH = 0.45  # how far from its decision a searched symbol is shown, in level spacings
HULL_SCATTER = 2.0  # variance over scatter, for symbols whose outer half is clipped to the hull

# Expectation propagation (EP).
EP_DAMPING = 0.6  # the share of a new site that is taken
MAX_SITE_SHARE = 0.9  # the most that a posterior's variance counts for, over its cavity's
MIN_SITE_VARIANCE = 1e-3  # over the cavity's
VECTOR_EP_ITERATIONS = 7  # of the EP on single vectors
VECTOR_EP_DAMPING = 0.7  # and its share of a new site

# When the EM-EP loop stops.
SURE_VARIANCE = 1e-4  # the mean posterior variance of sure symbols, over the squared level spacing
SETTLED_NOISE = 0.5  # and the noise must have kept this share of its last value
STEADY_RATIO = 0.985  # or else, both have kept this share

# The channel fit.
MIN_SIGNAL_SHARE = 0.05  # of the received power, in the channel's prior
MAX_LEVERAGE = 0.6  # of one vector on the fit, in the leave-one-out correction
CHANCE_SIGMAS = 3.0  # standard deviations by which a sample mean must stand out
ALIKE_CORRELATION = 0.05  # of two users' data, beyond chance, from which the pilots gain weight
ALIKE_GAIN = 1.5  # how fast they gain it

# The noise fit.
FIRST_NOISE = 0.05  # the first guess, for QPSK
FIRST_NOISE_EXPONENT = 0.75  # it falls with this power of the squared level spacing
FIRST_NOISE_MARGIN = 8.0  # and is at most this many times the noise that is given or probed
PROBE_LEN = 64  # the vectors that zero-forcing probes the noise on; a multiple of 16
MIN_PROBE_LEN = 16  # and the fewest that it needs
MIN_PROBE_GAIN = 0.5  # of a user that zero-forcing resolves
MAX_ABSORBED = 0.55  # the share of the noise that soft symbols are taken to absorb
MAX_ANTENNA_ABSORBED = 0.7  # and the same on any one antenna
ANTENNA_SPREAD = 0.02  # a variance of the antennas' log noise that is not worth weights
ANTENNA_CHANCE = 2.0  # nor is this many times that of the measurement

# Transmitter distortion.
DISTORTION_ANTENNAS = 1.25  # for each user, to tell it from noise
DISTORTION_SCATTER = 1.25  # of the symbols, over what noise explains, that starts its estimation
DISTORTION_RIDGE = 0.02  # of the nearly zero-forcing filter that measures it, over the noise
TYPICAL_DISTORTION = 0.01  # in weighing the subcarriers' measurements
MAX_DISTORTION = 0.1
MIN_SPARE_SHARE = 0.02  # of an antenna's noise, taken to lie beside the users' channels

# Phase tracking.
DRIFT_STEP = 0.2  # between the drifts that are tried, in radians a frame
DRIFT_VARIANCE = 2.0  # of the Gaussian prior on the drift
STILL_BONUS = 2.0  # the log prior that no drift at all gets besides
PULL_IN = 0.4  # radians a frame that decisions can correct
SWITCH_MARGIN = 1.0  # the log-likelihood by which a drift beyond that must be better
SLIP = 0.7  # radians of error at the pilots, from which the phase is acquired anew
OUTLIER_POWER = 16.0  # symbols beyond this are shrunk before they are raised to a power
QPSK_SOFTENING = 0.1  # added to the |x|² that QPSK's fourth powers are divided by
SEARCHED_LEVELS = 16  # on an axis, from which a blind phase search follows the fourth powers
SEARCHED_DRIFT = 0.4  # and the radians a frame that it covers, either way
PHASE_NOISE_CHANCE = 1.5  # phase noise must exceed this many times the measurement's variance

# The search.
SURE_LLR = 8.0  # a vector with a smaller LLR is in doubt
MISFIT_SIGMAS = 2.0  # so is one that fits this many standard deviations worse than the truth
RIVAL_MARGIN = 7.0  # or that is not this many nats likelier than all others are expected to be
LOST_MARGIN = 3.0  # a searched vector stays in doubt unless the kept paths lead by this many nats
OVERLOAD = 0.5  # nats a user beyond the channel's capacity, from which nothing is searched
REFIT_CHANGE = 0.25  # the mean squared change of the symbols, over the noise, that earns a round
LMMSE_ABSORPTION = 0.8  # how far searched symbols absorb noise as LMMSE's errors do, not as EP's
TEMPERING_STEP = 0.7  # the factor by which a cavity's precision is lowered for the lost paths
TEMPERING_STEPS = 8  # and how often, at most

# The calibration of LLRs.
CROWDING_WITH_TREE = 0.15  # the share of a cavity's precision that is unfounded at K ≥ N
CROWDING = 0.28  # the same without a tree search, whose lost paths make up for a part
CHANNEL_ERROR_WEIGHT = 4.0  # of the channel's error that the leave-one-out correction leaves

# JED-U-ADMM's adaptive form. Stored networks were trained with these, and with the pilots' weight
# above, so they must not change.
NETWORK_MIN_RHO = 1e-5
NETWORK_MIN_PULL = 1e-4  # of the filter's output toward its prior
NETWORK_MAX_PULL = 0.999
NETWORK_SCATTER_WEIGHT = 1.5  # the least error of the symbols, over their scatter
NETWORK_MAX_SLOPE = 0.9  # of the activation, in the Onsager coefficient
NETWORK_MAX_VARIANCE = 2.0  # of the prior
NETWORK_PROBES = 3  # steps toward the likeliest first noise
NETWORK_PROBE_LEN = 32  # and the vectors that they read; a multiple of 16
NETWORK_NOISE_CEILING = 0.75  # of the first layer's noise, about half of which is channel error
