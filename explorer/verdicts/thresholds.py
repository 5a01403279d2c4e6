"""The numbers behind warnings and verdicts, by subject. docs/verdicts.md gives the rules.

The marks are those of `joint.thresholds`; and a promise is part of what a verdict means.
"""

import numpy as np

# The noise and the suspects. What is tuned here, was on the even seeds of benchmarks/constants.py.

ODDS_OF_A_FLAW = 0.1  # tuned: beforehand, for each suspect and for correlated noise
OF_SENSORS = 0.05  # promise: the largest share of the signal by which a sensor's flaw is expected
OF_THE_MODEL = 0.5  # promise: likewise for a flaw of the model
SIZES_OF_A_FLAW = 3.0 ** -np.arange(6)  # cost: of that largest, all equally likely
WORTH_WEIGHING = 1.0  # cited: the log Bayes factor from which Kass and Raftery call it positive
STRONG_EVIDENCE = 3.0  # cited: likewise, strong
COST_OF_AN_UNKNOWN = 3.0  # derived: ln 20, Occam's factor for one that the readings fix to 5 %
NONLINEARITY = 0.35  # tuned: the deviation of a flaw's effect, as a share of its linear estimate
FREEDOM_OF_A_PATTERN = 3  # tuned: beyond its sample size, since its shape is seen more finely
NEARLY_AS_MUCH = 0.9  # promise: of what the likeliest explains; the next is then named too
THIN_WELL = 0.02  # promise: the largest radius that is tried for a point, over the way to a sensor
THINNEST_WELL = 1e-3  # cost: the smallest, likewise
WIDEST_WELL = 3.0  # promise: its radius in metres, which few dug wells reach
BODY_CONTRAST = 100.0  # promise: a body holds so much more or less than its volume suggests
MISPLACED = 0.25  # promise: of the domain's side; no sensor is further from its stated place
MOST_FLAWS = 3  # cost: at once
SAMPLED_NOISES = 6  # cost: of the grid, under which the suspects are tried
DISTINCT_FROM = 1e-3  # tuned: on wells' closed forms; of a flaw's effect, beside the unknowns'
WORK_OF_AN_ALTERNATIVE = 50_000  # cost: nodes × iterations in 2-D or 3-D, or about ten seconds
MOST_SENSORS = 40  # cost: that are each given a flaw of their own
MOST_ROWS = 12_000  # cost: more readings are averaged in runs
WORK_OF_A_GRAM_MATRIX = 1e8  # cost: in rows × unknowns², likewise
WORK_OF_AN_EXAMINATION = 1e7  # cost: in unknowns × nodes × shifts × drives
ENTRIES_OF_AN_END = 4e5  # cost: of the matrix that passes on its noise
FAINTEST_PASSED_ON = 1e-3  # cost: of the white noise's variance
LEAST_INFORMED = 1e-3  # cost: the readings' share in a direction that is looked at
FARTHEST_SHIFT = 5.0  # cost: of a logarithm, in a linear estimate
FITTED_ALTERNATIVES = 3  # cost: the others keep their linear estimates

# Verdicts

GOOD_ERROR = 0.10  # promise: the relative error of a good coefficient is below it
MOST_ROUGH = 0.35  # promise: a larger estimate is unreliable
BAND_MARGIN = 1.4  # tuned: on the reference fit's own uncertainty
LINEAR_UP_TO = 0.2  # tuned: beyond it, the linearised problem understates errors
LIKE_A_CONSTANT = 0.6  # tuned: of the best constant's error
WORTH_SAYING = 0.03  # tuned: a smaller error gets no advice
LEAST_ESTIMATE = 1e-3  # tuned: no mesh or model is checked more finely

# What the model leaves unexplained, as a share of the signal

FAINT_SHARE = 1e-3  # tuned: it counts if it forms a strong or a slow pattern
NOTABLE_SHARE = 0.04  # tuned: it forbids a promise
LARGE_SHARE = 0.25  # tuned: the model does not fit
STRONG_PATTERN = 2.2  # tuned: √κ in space
SLOW_PATTERN = 5.0  # tuned: √κ of any kind

# What the data do not determine

OPEN_SCALE = 1.2  # tuned: the deviation of a mean logarithm
CONFOUNDED = 0.12  # tuned: the deviation of log D with no penalty on σ
CONFOUNDED_RATIO = 5.0  # tuned: and that over the deviation with σ known
FREED_PRECISION = 1e-4  # tuned: of σ's prior, which stands for no penalty
UNRESOLVED_SHARE = 0.6  # tuned: of a field's weights; if the data decide more, it is rough
TOLD_APART = 0.95  # derived: a correlation at which the other explains nine tenths of the variance
UNDETERMINED_LOG = 0.7  # derived: ln 2, a deviation of a factor of two
UNDETERMINED_SHARE = 0.03  # tuned: of the prior's deviation, for any other constant

# Objects in a map

CONTRAST = 3.0  # promise: of the objects for which the blind spot is stated
WIDEST_BLIND_SPOT = 0.2  # promise: of the longest side, in a good map
FAINTEST_OBJECT = 1 / 3  # promise: of that contrast's effect; less is the rest of a smooth change
FALSE_OBJECT = 0.01  # promise: the chance that noise alone shows one anywhere
SIMULATED_FITS = 40  # cost: they give each score's deviation to 11 %

# Places that no sensor sees

FAR_FROM_SENSORS = 0.15  # tuned: of the longest side
FAR_IN_SPACINGS = 4  # tuned: and in the sensors' usual spacing
BLIND_SHARE = 0.05  # tuned: of the domain, that far from every sensor
HOLLOW_SHARE = 0.2  # tuned: of the domain, that far from every sensor and source
FAINT_SOURCE = 0.01  # tuned: of its peak; less counts as none

# Assumptions that fields could hide

DECISIVE = 6.0  # tuned: a log Bayes factor
ALTERNATIVE_ITERATIONS = 5  # cost: of each fit
SHARP_BAND = 0.04  # tuned: wrong boundary values would widen the bands beyond it
FEWEST_SENSORS_FOR_A_BOUNDARY = 20  # tuned: to tell its values from
FAR_FROM_ZERO = 4.0  # tuned: u's level over its range, as for temperatures in kelvin
FAINT_SIGMA = 0.015  # tuned: of D/L² + c/T, times that ratio
TRIED_SIGMA = 3.0  # tuned: times D/L² + c/T, as the start beside a free ambient level
MATERIAL_MOVE = 0.05  # tuned: of a coefficient; a smaller move is no fault
LARGE_MOVE = 0.5  # tuned: a larger one is a fault, however wide the band

# Warnings

NOISY_FROM = 1e-4  # tuned: the δ below which residuals are mostly the mesh's, and go unremarked
WORTH_A_WARNING = 2  # tuned: κ, or the residuals over the column std

# Outliers

SUSPECT = 4.5  # tuned: deviations of the noise, for a closer look
FAR = 6.0  # tuned: deviations, for setting a reading aside
FEWEST_POINTS = 8  # tuned: to judge one by
LOCAL_CAUTION = 1.6  # tuned: near a kink, a polynomial misses one point by more than most
SMALLEST_SHARE = 0.25  # tuned: of a patch's squared residuals
FAINTEST_NOISE = 1e-5  # tuned: of the readings' range
MAD_TO_DEVIATION = 1.4826  # derived: 1/Φ⁻¹(3/4)
ECHO = 0.4  # tuned: of a spike; a fault of the model shows in its neighbours by more
MOST_SUSPECTS = 5_000  # cost: the worst; the next round takes the rest
SCREENINGS = 4  # cost: fits from the start, each without the outliers that the last one showed

# What the user has said of the unknowns

CONFLICT_CHANCE = 0.003  # derived: three standard deviations, for a bound or a prior

# Correlated noise

NOISE_GRID = 3.0  # cost: the factor between two memories that are tried, and between two strengths
NOISE_STRENGTHS = 16  # cost: of each memory
