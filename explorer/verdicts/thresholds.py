"""The numbers behind warnings and verdicts, by subject. docs/verdicts.md gives the rules.

The marks are those of `joint/thresholds.py`, which also has the numbers that both share.
"""

import numpy as np

from explorer.joint import thresholds as of_the_fit

# The noise and the suspects

# tuned: beforehand, for each suspect and for correlated noise
ODDS_OF_A_FLAW = 0.1  # without: the exact `step-outliers` gets a warning
OF_THE_MODEL = 0.5  # promise: the largest share of the signal by which a flaw is expected
SIZES_OF_A_FLAW = 3.0 ** -np.arange(6)  # cost: of that largest, all equally likely
WORTH_WEIGHING = 1.0  # cited: the log Bayes factor from which Kass and Raftery call it positive
COST_OF_AN_UNKNOWN = 3.0  # derived: ln 20, Occam's factor for one that the readings fix to 5 %
# tuned: the standard deviation of a flaw's effect, as a share of its linear estimate
NONLINEARITY = 0.35  # without: a further constant of `drift` is called good
# tuned: beyond its sample size, since its shape is seen more finely
FREEDOM_OF_A_PATTERN = 3  # without: the test of Niger's thinned record names no barrier
NEARLY_AS_MUCH = 0.9  # promise: of what the likeliest explains; the next is then named too
THIN_WELL = 0.02  # promise: the largest radius that is tried for a point, over the way to a sensor
THINNEST_WELL = 1e-3  # cost: the smallest, likewise
WIDEST_WELL = 3.0  # promise: its radius in metres, which few dug wells reach
LEAST_YIELD = 0.01  # promise: from this storativity on, a verdict speaks of a water table
BODY_CONTRAST = 100.0  # promise: a body holds so much more or less than its volume suggests
MISPLACED = 0.25  # promise: of the domain's side; no sensor is further from its stated place
MOST_FLAWS = 3  # cost: at once
SAMPLED_NOISES = 6  # cost: of the grid, under which the suspects are tried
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
# tuned: a factor on the yardstick's own uncertainty
BAND_MARGIN = 1.4  # without: the verdicts on `rough 4` and `rough 20` change
LINEAR_UP_TO = 0.2  # promise: a larger estimate is said with "or more"
LIKE_A_CONSTANT = 0.6  # promise: of the best constant's error, for "about as far off" as that
WORTH_SAYING = 0.03  # promise: a smaller error gets no advice

# What the model leaves unexplained, as a share of the signal

# tuned: of the signal, a coefficient, a source or the domain; more is worth a doubt
NOTABLE_SHARE = 0.04  # without: the verdicts on `rough 18` and `rough 22` change
# tuned: of the signal; with more left over, the model does not fit
LARGE_SHARE = 0.25  # without: the verdict on `wrong-casing` changes

# What the data do not determine

# tuned: the standard deviation of log D with no penalty on σ, over that with σ known
CONFOUNDED_RATIO = 5.0  # without: a D that is 14 % off is unreliable in `rough 2`
TOLD_APART = 0.95  # derived: a correlation at which the other explains nine tenths of the variance
UNDETERMINED_LOG = 0.7  # derived: ln 2, a deviation of a factor of two
UNDETERMINED_SHARE = UNDETERMINED_LOG / of_the_fit.LOG_SPREAD  # derived: of the prior's deviation

# Objects in a map

CONTRAST = 3.0  # promise: of the objects for which the blind spot is stated
WIDEST_BLIND_SPOT = 0.2  # promise: of the longest side, in a good map
FAINTEST_OBJECT = 1 / 3  # promise: of that contrast's effect; less is the rest of a smooth change
FALSE_OBJECT = 0.01  # promise: the chance that noise alone shows one anywhere
SIMULATED_FITS = 40  # cost: they give each score's deviation to 11 %

# Places that no sensor sees

# tuned: of the longest side
FAR_FROM_SENSORS = 0.15  # without: a D that is 27 % off is good in `boundary-steady`
# tuned: the same, in the sensors' usual spacing
FAR_IN_SPACINGS = 4  # without: the verdict on `few-boreholes` changes
# tuned: of the domain, that far from every sensor and source
HOLLOW_SHARE = 0.2  # without: no loss shows yet

# Assumptions that fields could hide

ALTERNATIVE_ITERATIONS = 5  # cost: of each fit
FAR_FROM_ZERO = 4.0  # cost: u's level over its range, from which an ambient level is tried
FAINT_SIGMA = 0.015  # cost: and only beside a σ below this share of D/L² + c/T, times that ratio
# tuned: times D/L² + c/T, as the start beside a free ambient level
TRIED_SIGMA = 3.0  # without: a D that is 18 % off is good in `plate 20 21`

# Warnings

WORTH_A_WARNING = 2  # promise: κ, or the residuals over the column std, from which it warns

# Outliers

SUSPECT = 4.5  # cost: standard deviations of the noise, from which a reading gets a closer look
# tuned: standard deviations, for setting a reading aside
FAR = 6.0  # without: one more reading is set aside in `rough 30`
# tuned: near a kink, a polynomial misses one point by more than most
LOCAL_CAUTION = 1.6  # without: six sound readings are set aside in `rough 18`
MAD_TO_DEVIATION = 1.4826  # derived: 1/Φ⁻¹(3/4)
ECHO = 0.5  # derived: of a spike; half way between none in its neighbours and a model's fault
MOST_SUSPECTS = 5_000  # cost: the worst; the next round takes the rest
SCREENINGS = 4  # cost: fits from the start, each without the outliers that the last one showed

# What the user has said of the unknowns

CONFLICT_CHANCE = 0.003  # derived: three standard deviations, for a bound or a prior

# Correlated noise

NOISE_GRID = 3.0  # cost: the factor between two memories that are tried, and between two strengths
NOISE_STRENGTHS = 16  # cost: of each memory
