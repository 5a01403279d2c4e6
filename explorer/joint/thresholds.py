"""The numbers that steer the joint fit, by subject. docs/joint.md says where each acts.

Each is marked as one of:

derived  It follows from the model or from arithmetic.
cited    It comes from the literature.
tuned    It was set by trial, with the examples, the measured surveys and the tuning seeds of
         benchmarks/verdicts.py in view. No benchmark shows yet that it needs this value.
cost     It bounds time or memory.

Lengths of steps are in posterior standard deviations. Keys 1, 2 and 3 are dimensions.
"""


# Priors

VARIATION = 0.3  # tuned: of its magnitude, by which a field varies until the data say otherwise
GUESS_WEIGHT = 0.5  # tuned: the degrees of freedom that this guess counts for
TILT = 0.5  # tuned: of its magnitude, across the domain; a curvature penalty does not see it
MEAN_SPREAD = 3.0  # tuned: magnitudes by which a field's mean may be off
LOG_SPREAD = 7.0  # tuned: of a constant's logarithm; it only keeps the matrices regular
WIDE_SPREAD = 1e3  # tuned: likewise, in the magnitudes of any other constant
USUAL_STORAGE = 0.01  # tuned: of one that would hold u back all through the record
SENSOR_ERROR = 0.03  # tuned: as guessed for gains, and of the readings' range for offsets
BOUNDARY_VARIATION = 1e-3  # tuned: of u's range; a constant value is the common case
PIN_DEVIATION = 1e-3  # tuned: of D, or of σ's magnitude, for known values
LEAST_DEPTH_WEIGHT = 0.01  # tuned: of the mean sensitivity; it keeps a prior where nothing is seen
SPLINE_INSIDE = 0.25  # tuned: the share of its integral from which its own sensitivity counts

# Gauss-Newton

NEGLIGIBLE_STEP = 0.05  # tuned: it is not even tried
SMALL_STEP = 0.5  # tuned: it is the last, over all unknowns together
SMALL_SHARE = 0.05  # tuned: and so much more for each degree of freedom, in quadrature
LONGEST_EXACT_STEP = 20.0  # tuned: it may be the last, if it gains what it promised
HARMLESS_STALL = 4  # tuned: small steps; a failed line search along less counts as converged
NEARLY_LINEAR = 0.05  # tuned: on a barrier in 12 readings; of the longest step that is trusted
LARGEST_LOG_STEP = 1.5  # tuned: in log D or log c, anywhere
AS_PROMISED = 0.75  # cited: the ratio from which a trust region is usually widened
HALVINGS = 12  # cost: of a line search
ITERATIONS = 40  # cost: at each resolution
OVERRULES_A_START = 5.0  # cited: a log likelihood ratio that Kass and Raftery call very strong
SCANNED_VALUES = 8  # cost: of each parameter of the user's that has both bounds
ITERATIONS_FOR_CONSTANTS = 12  # cost: of the first, rough fit
ACTIVE_SET_ROUNDS = 40  # cost: of one step

# The noise and the weights

HYPERPARAMETER_ROUNDS = 12  # cost: for each step
SETTLED_RATIO = 1.1  # tuned: a smaller change of α or s² ends those rounds
LARGEST_PROMISED_GAIN = 100  # tuned: by which one step is believed to lower s²
LEAST_NOISE = 1e-7  # derived: of the readings' range; u has at most seven digits in time
EXACT_DATA = 1e-6  # tuned: a δ that leaves only the mesh's error, whose pattern does no harm
CALLS_FOR_WEIGHTS = 5.0  # cited: a very strong log likelihood ratio, for a baseline's variances

# The variance inflation of a field's fit

SIGNIFICANT = 5.0  # tuned: the z-score from which a batch variance counts
BEYOND_CHANCE = 3.0  # tuned: likewise for a sum of correlations, for Cochran's Q, and for knots
SHORTEST_SERIES = 8  # tuned: readings
# tuned: the two scales at which sensors are binned, each with the most bins across
SENSORS_PER_BIN = {6: {1: 200, 2: 60, 3: 20}, 60: {1: 200, 2: 24, 3: 20}}
MOST_UNEVENNESS = 3  # tuned: by which uneven times at a measured end may raise κ
SLOW_PROGRESS = 0.85  # tuned: of the squared residuals left by a step; the rest is then noise
SETTLED_INFLATION = 1.5  # tuned: a smaller change of κ ends a fit
FEWEST_SENSORS_FOR_A_PATTERN = 30  # tuned: in space, beside long series
UNSEEN_SHARED_NOISE = 2.0  # tuned: its longest waves cannot be told from the signal
ROOM_FOR_SHARED_NOISE = 3.0  # tuned: since its estimate is rough

# Knots

FIRST_KNOTS = {1: (16, 12), 2: (8, 6), 3: (3, 2)}  # tuned: for D and profiles; for σ and c
KNOT_LADDER = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)  # derived: half octaves
CROWDED = 0.5  # tuned: the share of a spline space that the data decide before it grows
WORTHWHILE_EVIDENCE = 2.0  # tuned: the log Bayes factor from which still more knots are tried
HOPELESS_PATTERN = 2.2  # tuned: √κ; a strong pattern that more knots leave is the set-up's fault
HOPELESS_FROM = 3e-3  # tuned: of the signal; less may be what the mesh or the other field lacks
HOPELESS_SHARE = 2 / 3  # tuned: of its squares; where knots lack, a rung about halves them
READINGS_PER_UNIT_FOR_TV = 20  # tuned: turns a better fit into a stand-in for that factor
DOUBLED_FROM = 24  # cost: knots of a field with edges, which then skips a rung
READINGS_PER_WEIGHT = 8  # cost: for going beyond the limit of a dense matrix unasked
WEIGHTS_PER_UNKNOWN = 10  # cost: of all fields, over that limit
SPARE_UNKNOWNS = 600  # cost: beyond that limit, for numbers and boundary values
MODEST_UNKNOWNS = 600  # cost: beyond it a fit takes seconds
SHAPELESS_CHANGE = 1.0  # cost: the RMS of log D's last change, from which no such fit is begun

# Meshes

FIRST_CELLS = {1: 64, 2: 8, 3: 4}  # tuned: where no knots ask for more
CELLS_PER_KNOT = {1: 4.0, 2: 2.0, 3: 1.6}  # tuned: with a margin of safety
CHECKED_CELLS_PER_KNOT = 1.5  # tuned: where the mesh's error is measured
GRADING = 0.7  # tuned: a cell's size over its distance from a small source
ROUGH_GRADING = 1.0  # tuned: likewise, for the first search
REFINEMENT = 1.5  # cost: from one mesh to the next
REACH_ON_THE_PLANE = 25  # tuned: distances of influence; it allows for a start that is far off
ERROR_OVER_GAP_TO_LINEAR = 0.15  # tuned: of quadratic elements, over their gap to linear ones
ERROR_OVER_GAP_TO_FINER = 1.4  # derived: 1/(1 - REFINEMENT⁻³), by Richardson's extrapolation
MESH_SHARE_OF_NOISE = 0.15  # tuned: in variance
MESH_ERROR_PER_FREEDOM = 3  # tuned: its squared size in deviations, for each degree of freedom
TINY_MESH_ERROR = 5e-5  # tuned: of the readings' range; allowed for, but not worth a finer mesh
DIGITS_IN_TIME = (3, 7)  # cost: the fewest and the most
MOST_NODES = {1: 10_000, 2: 60_000, 3: 16_000}  # cost: of a mesh refined for its own error
MOST_WORK = 2e7  # cost: of one iteration in time, in nodes × shifts × loads
DEAR_WORK = 2e6  # cost: likewise; from there a mesh is refined only while the constants move
LOADS_PER_FACTORIZATION = 60  # cost: what a factorisation counts as in that

# Large problems

COARSENED_FROM = 600  # cost: a field's weights
COARSENED_AMONG_MANY_FROM = 1200  # cost: likewise, among many experiments with bodies
WORTH_COARSENING = 1.6  # cost: those over the weights of its coarse space
ROOM_IN_COARSE_SPACES = (2.5, 2.0, 1.5, 1.0)  # tuned: weights per degree of freedom, as they fit
COLUMNS_BESIDE_A_REDUCED_BASIS = 500  # cost: its factors and loads take as much memory as so many
REDUCED_BASIS_GAP = 0.05  # tuned: in the misfit of one draw; beyond it the basis is dropped
HESSIAN_DRIFT = 0.05  # tuned: the relative change of the coefficients that outdates a Hessian
SLOW_CONJUGATE_GRADIENTS = 15  # cost: so do more iterations than these
MOST_CONJUGATE_GRADIENTS = 60  # cost: of one step
STEP_ACCURACY = 0.3  # tuned: of a small step
FORCING = 0.03  # cost: the accuracy of a step that is too long to be the last
PROBE_ACCURACY = 1.0  # tuned: of the solve in Hutchinson's estimate
BOUND_ROUNDS = 4  # cost: of conjugate gradients, each with its active set
MOST_ACTIVE = 1000  # cost: bounds of a coarsened field

# Warm starts

WARM_NOISE_FACTOR = 2.1  # tuned: the same knots serve while the noise stays within it
WARM_ALPHA_FACTOR = 4.0  # tuned: and α within this
FARTHEST_WARM_START = 10.0  # cost: its residuals, over the noise
WARM_ITERATIONS = 8  # cost: after these a cold start takes over

# The start

POOR_FIT = 0.1  # cost: of the signal; a larger pattern brings further starts
POOR_FIT_WITH_STORAGE = 0.03  # tuned: on a slug test, in which a slow medium mimics a storage
FURTHER_STARTS = 3  # cost: of those
ASSUMED_NOISE = 0.01  # tuned: of the readings' range; it only weighs the priors of profiles

# A scale that the data cannot see

TRIED_SCALES = (1e-8, 1e8)  # derived: half the digits of a float each way
SCALE_ROUNDING = 1e-7  # derived: what those factors leave of the readings' digits
UNSEEN_SCALE = 3.0  # tuned: the deviation of its logarithm, if the data say nothing of it
LOOSE_SCALE = 0.01  # tuned: the deviation from which σ's penalty is kept from shrinking it

# Bands

TEMPERING = 2.0  # tuned: neither penalty is the truth, so the evidence between them counts half
LEFT_OF_LAST_CHANGE = 0.8  # tuned: of the change from one number of knots to the next
NO_CHANCE = 1e-6  # cost: below this probability the rough prior is passed over

# Predictions, draws and profiles

MESH_ERROR_OF_PREDICTIONS = 0.2  # derived: of their deviation; it then adds 2 % to that
DRAWS_FOR_MEASURED_ENDS = 16  # cost: they give that part of a deviation to a sixth
MOST_REJECTIONS = 100  # cost: of one draw, after which its constants are clipped to their bounds
PROFILE_STEP = 0.4  # cost: in the root of the deviance
PROFILE_POINTS = 20  # cost: each way
PROFILE_DEVIANCE = 9.0  # derived: three standard deviations, at which it ends
