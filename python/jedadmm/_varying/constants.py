"""The constants of channels that vary. Those that the kernel needs are in `_stages/constants.py`.

Frequencies are in cycles a step: a Doppler shift in cycles a symbol, and a delay, with its sign
turned, in cycles a subcarrier. That makes delays shares of the FFT's length.
`benchmarks/constants.py` varies each fitted one.
"""

# Tiles. Their overlap keeps the edges, where the fit is worst, out of the result.
WHOLE_CARRIERS, TILE_CARRIERS, CARRIER_OVERLAP = 132, 96, 8
WHOLE_SYMBOLS, TILE_SYMBOLS, SYMBOL_OVERLAP = 1152, 1024, 48
FAINTEST_TILE = 1e-15  # a tile of less amplitude, in a frame of unit power, counts as empty
BATCH_VALUES = 1 << 18  # samples that are worked on at a time

# The basis.
BASIS_FLOOR = 1e-5  # the least energy of a function that is kept, over the first's
TONE_DENSITY = 2.5  # of the spectrum's points, for each that the tile can resolve
DELAY_STEP = 1 / 48  # windows of delay end on multiples of this
FIRST_WINDOW = -1, 4  # in those steps
ALIAS_EARLY = 0.3  # of the pilots' period in delay, the share that is taken to be early
ALIAS_LEVEL = 0.6  # the ambiguity function's height at which a delay passes for another
WIDENING_SIGMAS = 6.0  # by which a peak of the residual's periodogram must stand out
COLOURED_CAUTION = 2.5  # and it must be this many times as high beside an interferer
SIDELOBE = 0.02  # and it must have this share of the highest
LEAST_WATCHED = 4  # the resolved delays outside the window, without which there is no telling
MAX_WIDENINGS = 3  # of a tile's window
GRID_DOPPLER = 0.04  # the window on a grid, either way,
GRID_CYCLES = 2.0  # but at most this many cycles a frame
DOPPLER_WINDOW = 1.8  # and on a tracked frame, in r.m.s. Doppler shifts
MIN_CYCLES, WINDOW_GROWTH = 0.4, 1.5  # it is this many cycles a tile, times a power of this
MAX_TRACKED_DOPPLER = 0.03  # the widest, to either side

# The spectra that the prior starts from.
EARLY_DECAY, LATE_DECAY = 0.012, 0.025  # of the exponential delay profile, to either side
PROFILE_FLOOR = 0.003  # added within the pilots' period, over the profile's peak
WIDENED_FLOOR = 0.05  # the same once a path has been seen outside the first window
ALIAS_WEIGHT = 0.01  # the factor beyond that period
FIRST_DOPPLER = 0.4  # the r.m.s. shift, over the window of a grid
BASELINE_DOPPLER, BASELINE_STILL = 0.25, 0.05  # and for `lmmse`, with pilots apart in time or not
DOPPLER_FLOOR = 1e-4  # added to a tracked frame's spectrum, over its peak

# The Kalman filter. Shifts are r.m.s. Doppler shifts, in radians a symbol.
FIRST_SHIFT = 0.006  # that it presumes,
FIRST_RADIANS = 3.5  # or this over the frame's length, if that is more
AGILE_USERS = 4  # with more users that shift falls in proportion, since their errors add up
OPENING_PER_USER = 4  # the first block of data has this many symbols for each user,
OPENING_RADIANS = 0.2  # or as many as the presumed shift needs to turn this far
FASTER = 1.6  # it runs again if it finds this many times the shift that it presumed
KALMAN_RUNS = 3  # at most, for that reason
LOST_DOUBT = 0.02  # the symbols' variance, over the squared spacing, that earns a calmer run
CALMER = 4.0  # which presumes this many times less shift
CAREFUL_EP_STEPS = 6  # and takes this many steps of EP
LOCK_RANGE = 3.5  # the result is trusted up to this many times the first shift,
CROWDED_LOCK_RANGE = 2.0  # or this many if no antenna is spare,
MAX_LOCKED_SHIFT = 0.12  # and never past this shift

# The loop.
PILOT_NOISE = 0.1  # the first guess
PILOT_ITERATIONS, NULLING_PILOT_ITERATIONS = 2, 8  # in white noise, and beside interferers
LEAST_FREEDOM = 0.1  # the share of the pilots' noise that their fit is taken to leave
WATCHED_PASSES = 1, 3  # in which the residual may widen the delay window
REACH_NOISE = 1.0  # an element joins the fit once H's error there is this many times the noise,
REACH_ERROR = 0.008  # plus this over the squared level spacing;
LEAST_REACH = 0.06  # and at least this share of them joins in each pass
SURE_DOUBT = 1e-6  # the symbols' mean variance under which the next pass may be the final one
FIT_STEPS, PILOT_FIT_STEPS = 3, 12  # of conjugate gradients, at most
EP_STEPS = 3  # on each element, in the passes that do not search
STEADY_NOISE = 0.8  # the loop ends once the noise keeps this share, and a new fit would gain little
LEAST_LEVERAGE = 0.02  # in judging that, as when the last fit was to pilots alone

# Noise that is not white.
COLOUR_SIGMAS = 8.0  # by which John's statistic must exceed its mean
MIN_COLOUR = 1.5  # and by this over N
DOUBT_COLOUR = 1.0  # and by this times the share of the noise that is not the floor's own
LOUD_GROUP = 2.0  # or a group of columns has this many times the median noise
TESTED_SAMPLES = 96  # at least, in each test
POOLED_PER_ANTENNA = 8  # the samples behind each covariance,
STRONG_PER_ANTENNA = 3  # and beside a strong interferer, whose direction must be followed closely
STRONG_INTERFERER = 100.0  # over the noise
MAX_NULL = 1e5  # the deepest, for which single precision keeps Q positive definite
MAX_NULLING_ANTENNAS = 64
NULLING_FACTOR = 2  # on the number of passes

# Interferers that get channels of their own.
FOLLOWED_INTERFERER = 10.0  # they have this power over the noise on most columns,
FOLLOWED_RANK = 1.3  # and nulling them takes this many dimensions
TIED_DOUBT = 1e-5  # they are kept unless they add this much to the symbols' mean variance
INTERFERER_WINDOW = 4  # in DELAY_STEP, to either side
FIRST_LEAK = 0.1  # the share of their power that the first fit is taken to leave
FOLLOWING_PASSES = 6, 12  # the least and the most
WHITE_PASSES = 2  # the first of them, which take the rest of the noise for white

# How far a user is trusted. Shares are of the decisions on an axis.
EXPECTED_AXES = 0.04  # that the LLRs may expect to be wrong in a frame
RUN_LEN = 8  # two such runs of symbols of a tracked frame are judged together:
WORST_SCATTER = 0.11  # the most scatter, over the squared level spacing, plus
WRONG_WEIGHT = 1.5  # this times the share that the LLRs expect to be wrong;
EXCESS_SCATTER, SCATTER_MARGIN = 0.015, 3.0  # and the most beyond this times the scatter expected
MAX_MISS = 0.7  # the most that one axis counts for in a scatter, in level spacings
GRID_RUN_LEN = 32  # a grid's runs are OFDM symbols, or this many data symbols if that is more
GRID_EXCESS, GRID_MARGIN = 0.05, 1.5  # the most scatter beyond this times that of its best runs
FULL_WINDOW = 0.68  # the most r.m.s. Doppler on a grid, over the window
SLIPPED_LINES = 0.1  # the share of a tracked frame's subcarriers that may have slipped
PILOT_MISFIT = 2.5  # the pilots' residual may have this many times the expected power,
PILOT_ERROR = 0.05  # and this share of the user's own power more
SILENT_SNR = 0.8  # a user with less power over the noise, on all antennas together, is silent
SILENT_SHARE = 0.03  # and so is one with this share of the strongest user's,
SURE_SNR = 3.0  # unless it has this much

# The decoder's feedback: the least and the most passes of each round.
FEEDBACK_PASSES = 2, 2
