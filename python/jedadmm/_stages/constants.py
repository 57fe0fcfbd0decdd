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
MIN_RATIO = 1e-3  # the least SNR or INR that is reported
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
SLIGHT_DOUBT = 0.01  # under this posterior variance, and with a tree search to follow,
SLIGHT_STEADY_RATIO = 0.7  # this share is enough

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

# The test for interference. Colour is the logarithm of the arithmetic over the geometric mean of a
# covariance's eigenvalues, times their number.
MIN_TESTED = 4  # antennas beside the users' K that are tested: K of them, but at least this many
MAX_TESTED = 8  # and at most this many
FALSE_ALARM_NATS = 4.0  # −log of a bound on the chance that white noise is found coloured
FAINT_COLOUR = 0.08  # beyond chance, that starts nulling once the loop has ended
PLAIN_COLOUR = 0.6  # and that ends the loop at its second iteration
WATCHED_CARRIERS = 8  # the most subcarriers that are tested then
WATCHED_VECTORS = 128  # in frames with this many data vectors
FEW_SPARE = 2  # with no more spare antennas, the whole residual is tested too
RESIDUAL_COLOUR = 0.15  # and this starts nulling
DOUBTFUL_COLOUR = 0.04  # as does this without the weights, if a user is in doubt
HOPELESS_DOUBT = 0.1  # and, with few spare antennas, this posterior variance by itself
LOUD_CARRIER = 0.5  # and this logarithm of a subcarrier's power over the others', beyond chance
CONCENTRATION = 1.4  # as do channels that crowd this much more into one direction than fading's
QUIET_NOISE = 0.1  # and distortion at its limit, with less noise than this
CHECKING_ITERATIONS = 8  # on the whole frame, to check a suspicion that only its start has raised
WIDE_BAND = 0.25  # if this share of the subcarriers is coloured, all are taken to be

# The interference model.
SPIKE_WIDTH = 2.2  # an interferer's eigenvalue is (1 + this √(N / T))² times the rest's mean
SPIKE_MARGIN = 1.05  # the factor by which it must do so however long the frame is
SPREAD_SHARE = 0.25  # of the symbols' uncertainty that counts toward the residual's covariance
HELD_ITERATIONS = 2  # of the loop, before it first measures the model
FLOOR_MARGIN = 3.0  # the loop starts at this many times the noise that the model leaves
MAX_FIRST_NOISE = 0.5  # but at no more
NULLED_DOUBT = 0.002  # the posterior variance under which weights and distortion are fitted again
RANK_COST = 1.5  # of an interferer, in nats for each antenna, when starts are compared
ABSORBED_COST = 1.5  # of the noise that soft symbols take up, over what it would cost as noise
COST_TIE = 0.02  # nats a vector by which a start must be worse to be undone
CONFIRMING_GAIN = 0.1  # nats a vector by which interferers must beat weights and distortion
CONFIRMING_CHANCE = 1.5  # and this times N / (T − N) more for each
LONE_GAIN = 2.0  # and this much more where only one subcarrier does
LOST_USER_PILOTS = 3.0  # pilots may lose a user of which they collect under this times N σ²
BESIDE_SHARE = 0.15  # of their power beside the users' channels, where distortion also fits
DISTORTED_DOUBT = 0.04  # which it does if it leaves the worst user less posterior variance
CAPPED_COST = 2.0  # nats for each user whose distortion has met its limit, and so does not fit
COHERENCE_RUNS = 8  # of a frame, in which the residual is compared with the symbols
COHERENCE_LEN = 4  # if they have this many symbols for each user
COHERENT_POWER = 0.3  # of a user's soft symbols; under it, they only follow the residual
MOVING_COHERENCE = 0.3  # the share of it that follows them where the channel moves instead

# The starts of nulling.
SEPARATION_LEN = 128  # from this frame length, blind separation comes before pilot differences
SMOOTH_CHANNEL = 0.25  # or if neighbouring subcarriers' pilots correlate less than this
SHORT_ITERATIONS = 7  # the most from each start where differences come first
RETRY_DOUBT = 0.02  # a user's posterior variance, over the squared spacing, that earns a new start
RETRY_NOISE = 0.9  # so does this logarithm of a subcarrier's noise over the others'
RETRY_RANK = 0.25  # or this many more interferers
PILOT_SIGMAS = 3.0  # and a pilots' residual this many standard deviations too large
CONTRADICTION_COST = 0.1  # each noise variance beyond that adds this to the start's cost
MAX_CONTRADICTION_COST = 10.0  # up to this
REMAINDER_SHARE = 0.33  # users with this share of the worst one's variance are separated again
ICA_STEPS = 10  # at most
FRESH_ICA_STEPS = 24  # in a second try
ICA_SETTLED = 0.01  # the squared sine of the last step
ICA_SOFTENING = 0.25  # a component of power a is shrunk by 1 + this × a
ICA_QAM_WEIGHT = 3.0  # of the fourth power's mean, beside the kurtosis
ICA_BPSK_WEIGHT = 0.5  # and of the square's
MIN_USER_SHARE = 0.1  # of a component's power
MAX_USER_SHARE = 0.98  # and the most
MIN_COMPONENT_NOISE = 0.1  # in judging its pilots
MAX_PILOT_DOUBT = 8.0  # the most nats that its pilots count against it
MAX_DATA_EVIDENCE = 20.0  # and that its data count for it, so that pilots tell QAM from QAM
ALIGNMENT_LEN = 128  # the first symbols, whose phase the pilots must share; a multiple of 16
MIN_ALIGNMENT = 0.5  # the share of that evidence left to a component whose phase turns
POOLED_PILOTS = 12  # the differences reach this many pilots to each side
MIN_POOL_REACH = 2  # and at least this many subcarriers
DIFFERENCE_FREEDOM = 0.75  # the independent samples that each pilot within that reach is worth
RAMP_LOADING = 1e-4  # of the covariance's diagonal, in finding each user's delay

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
SURE_LLR = 6.5  # a vector with a smaller LLR is in doubt
MISFIT_SIGMAS = 2.0  # so is one that fits this many standard deviations worse than the truth
RIVAL_MARGIN = 7.0  # or that is not this many nats likelier than all others are expected to be
LOST_MARGIN = 3.0  # a searched vector stays in doubt unless the kept paths lead by this many nats
OVERLOAD = 0.5  # nats a user beyond the channel's capacity, from which nothing is searched
REFIT_CHANGE = 0.25  # the mean squared change of the symbols, over the noise, that earns a round
LONG_REFIT_CHANGE = 0.6  # the same in a long frame, whose channel a few symbols hardly move
LONG_FRAME = 32  # its data symbols for each user
LMMSE_ABSORPTION = 0.8  # how far searched symbols absorb noise as LMMSE's errors do, not as EP's
TEMPERING_STEP = 0.7  # the factor by which a cavity's precision is lowered for the lost paths
TEMPERING_STEPS = 8  # and how often, at most

# The calibration of LLRs.
CROWDING_WITH_TREE = 0.15  # the share of a cavity's precision that is unfounded at K ≥ N
CROWDING = 0.28  # the same without a tree search, whose lost paths make up for a part
CHANNEL_ERROR_WEIGHT = 4.0  # of the channel's error that the leave-one-out correction leaves

# The decoder's feedback.
DECODER_ITERATIONS = 10  # in each round
LAST_DECODER_ITERATIONS = 25  # and in the last
FEEDBACK_GAIN = 0.7  # on the decoder's extrinsic LLRs, which are too sure in a failed packet
FEEDBACK_ITERATIONS = 3  # of the EM-EP loop in each round
STALLED_RATIO = 0.97  # a round has stalled if the open packets keep this share of their doubt

# Users that get no further work.
UNHEARD_NOISE = 1.25  # their pilots collect less than this many times the noise, beyond chance
UNHEARD_SHARE = 0.4  # and less than this share of the users' mean
UNHEARD_SNR = 1.0  # and their fitted channels have less than this over the noise
UNHEARD_GROWTH = 1.1  # the loop goes on while those gain more than this factor an iteration

# The loop for a few users.
FAINT_CARRIER = 1e-4  # a subcarrier with less of the frame's power leaves it to the general loop
SHORT_FRAME = 0.03  # K / (Tt + Td), from which one vector's weight in the channel fit matters
OPENING_NOISE = 1e-3  # that the hard decisions presume, which give the first noise estimate
OPENING_LEN = 32  # and the symbols that they read; a multiple of 16
SURE_FIT_LLR = 4.0  # decision feedback with a smaller LLR is searched, in a sweep for the fit
SURE_LAST_LLR = 10.0  # and in the last one, for the LLRs
SETTLED_CHANGE = 5e-4  # nats a vector by which the next sweep is expected to move the channel
SETTLED_PHASE = 0.02  # and by which the last one has moved the phase
CARRIER_CHANCE = 1.5  # subcarriers' noise must differ by this many times the measurement's variance
LEFT_ERROR = 0.25  # the channel error that the leave-one-out correction leaves with sure symbols
SMOOTH_NEIGHBOURS = 0.6  # the correlation between neighbouring subcarriers that is worth smoothing
WINDOW_LOADING = 1e-5  # of the diagonal of the windows' covariance, over the channel's power
LEAST_PREDICTION = 0.1  # the prior's variance, over that of the measured prediction errors
MOST_DOUBT = 0.12  # a user's posterior variance, over the squared spacing, that the loop accepts
MOST_TRACKED_DOUBT = 0.03  # and this times √S with phase tracking, which it acquires only once
MOST_WANDER = 0.28  # radians from the phase's line, over the spacing: dense points slip sooner
MISFIT_NATS = 6.0  # −log of a bound on the chance that a frame of the model fails a check
UNEVEN_NOISE = 0.5  # the logarithm of a subcarrier's noise over the others', beyond chance

# Channels that vary within a frame: the detection of each element, and the fit.
SURE_ELEMENT = 1e-3  # its posterior variances together, over the squared spacing, that end its EP
SURE_ELEMENT_LLR = 6.0  # with a smaller LLR it is searched
LIST_SURPLUS = -1.0  # its capacity less its rate, in nats, at which the search's list counts half
LIST_WIDTH = 1.5  # and the nats over which that changes
MAX_ELEMENT_ABSORBED = 0.8  # the share of an element's noise that its symbols are taken to absorb
SETTLED_FIT = 0.1  # nats for each user and antenna that conjugate gradients may leave
MAX_SPECTRUM_STEP = 20.0  # the most that a step multiplies or divides a tone's power by
DOPPLER_EXPONENT = 1.3  # on the step of a grid's Doppler spectrum, which is otherwise slow
MAX_USER_POWER = 2.0  # the most that a user's spectrum may sum to
SPECTRUM_FLOOR = 1e-6  # of each tone, over all together

# The Kalman filter that follows such a channel from pilots at the start.
BLOCK_USERS = 8  # it takes 16 symbols at a time, and 16 more for each this many users
OPENING_ITERATIONS = 8  # on the first block of data, at most
BLOCK_ITERATIONS = 2  # and on the others
HORIZON_GROWTH = 1.5  # an iteration goes on as far as H's error is this many times the nearest's,
HORIZON_ERROR = 0.01  # and this over the squared level spacing more,
LEAST_ADVANCE = 4  # but for at least this many symbols
SURE_BLOCK = 0.01  # the mean posterior variance, over the squared spacing, that ends them
SLOPE_DIFFUSION = 1.0  # c in the process noise c ω³ |h|²
SLOPE_DOUBT = 0.5  # the share of the state's variance that counts toward the estimate of ω²
DOPPLER_GAIN = 0.3  # the share of a new estimate of ω² that is taken
NOISE_MEMORY = 0.8  # the weight that earlier blocks keep in the noise estimate
NOISE_FALL = 0.1  # the least share of the noise that an iteration keeps

# The measures of quality.
DOUBTFUL_LLR = 4.0  # a bit with a larger LLR counts as right
REFERENCE_LEN = 32  # the data symbols that the pilots' errors are compared with; a multiple of 16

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
