"""The numbers that steer the joint fit, by subject. docs/joint.md says where each acts.

Each is marked as one of:

derived  It follows from the model or from arithmetic.
cited    It comes from the literature.
tuned    It was set by trial. Its line says what benchmarks/ablation.py finds without it, in the
         case of that label; that file has the value which then stands in its place.
cost     It bounds time or memory.
promise  It is part of what a result or a verdict means, and the manual states it.

Lengths of steps are in posterior standard deviations. Keys 1, 2 and 3 are dimensions.
"""

import numpy as np

# Priors

# tuned: the share of its magnitude by which a field varies, until the data say otherwise
VARIATION = 0.3  # without: e_D is 3.0 times as large in `rough 12`
# tuned: the degrees of freedom that this guess counts for
GUESS_WEIGHT = 0.5  # without: e_σ is 1.18 times as large in `rough 24`
# tuned: of its magnitude, across the domain; a curvature penalty does not see it
TILT = 0.5  # without: e_σ is 1.18 times as large in `rough 4`
# tuned: the magnitudes by which a field's mean, or a common factor, may be off
MEAN_SPREAD = 3.0  # without: `dark_boundary` does not converge
WIDE_SPREAD = 1e3  # promise: of its magnitude; a constant is not known better beforehand
LOG_SPREAD = np.log(WIDE_SPREAD)  # derived: the same for its logarithm
SENSOR_ERROR = 0.05  # promise: the share of the signal by which a sensor is expected to be off
# tuned: of u's range; a constant value is the common case
BOUNDARY_VARIATION = 1e-3  # without: 1.5 times the solves in `slipped-decimal`
PIN_DEVIATION = 1 / WIDE_SPREAD  # derived: a known value is as much sharper than its magnitude
# tuned: the share of its integral from which a spline's own sensitivity counts
SPLINE_INSIDE = 0.25  # without: 1.11 times the solves in `tank`

# Evidence, and what the model leaves unexplained

STRONG_EVIDENCE = 3.0  # cited: the log Bayes factor that Kass and Raftery call strong
DECISIVE = 5.0  # cited: likewise, very strong
# tuned: the √κ from which a pattern in the residuals is the model's fault
STRONG_PATTERN = 2.2  # without: D with a wrong g is only rough in `clean.csv`
# tuned: of the signal or of an effect; less is no fault, and is not quoted
FAINT_SHARE = 1e-3  # without: no loss shows yet

# Gauss-Newton

# tuned: a shorter one is not tried, and so much in each degree of freedom does not matter
NEGLIGIBLE_STEP = 0.05  # without: 1.6 times the solves in `rough 2`
# tuned: a shorter one, over all unknowns together, is the last
SMALL_STEP = 0.5  # without: e_σ is 2.0 times as large in `rough 12`
# tuned: a shorter one may be the last, if it gains what it promised
LONGEST_EXACT_STEP = 20.0  # without: 2.0 times the solves in `rough 2`
# tuned: of the longest trusted step; set for a barrier in 12 readings
NEARLY_LINEAR = 0.05  # without: no loss shows yet
# tuned: in log D or log c, anywhere
LARGEST_LOG_STEP = 1.5  # without: e_σ is 1.6 times as large in `rough 12`
AS_PROMISED = 0.75  # cited: the ratio from which a trust region is usually widened
HALVINGS = 12  # cost: of a line search
ITERATIONS = 40  # cost: at each resolution
SCANNED_VALUES = 8  # cost: of each parameter of the user's that has both bounds
ITERATIONS_FOR_CONSTANTS = 12  # cost: of the first, rough fit
ACTIVE_SET_ROUNDS = 40  # cost: of one step

# The noise and the weights

HYPERPARAMETER_ROUNDS = 12  # cost: for each step
# tuned: a smaller change of α or s² ends those rounds
SETTLED_RATIO = 1.1  # without: D in `aquifer` is 2 % off and not called good
# tuned: the factor by which one step is believed to lower s²
LARGEST_PROMISED_GAIN = 100  # without: `dark_boundary` does not converge
LEAST_NOISE = 1e-7  # derived: of the readings' range; u has at most seven digits in time
EXACT_DATA = 10 * LEAST_NOISE  # derived: a δ in the last digit, whose pattern does no harm

# The variance inflation of a field's fit

BEYOND_CHANCE = 3.0  # cited: the three-sigma rule, for every test of the residuals
FEWEST_FOR_A_VARIANCE = 4  # derived: a fit takes one, and Student's t needs three for a variance
FEWEST_POINTS = 8  # derived: to judge a series or a reading by; twice the terms of a cubic
# tuned: two sizes of bins, with the most across; with one, the verdict on `rough 12` changes
SENSORS_PER_BIN = {6: {1: 200, 2: 60, 3: 20}, 60: {1: 200, 2: 24, 3: 20}}
# tuned: of the squared residuals left by a step; the rest is then noise
SLOW_PROGRESS = 0.85  # without: 5.9 times the solves for a field at `lauswiesen`
# tuned: so many can show a pattern in space, or the values on a boundary
FEWEST_SENSORS = 20  # without: a field at `lauswiesen` fails
# tuned: a factor, since its longest waves cannot be told from the signal
MARGIN_ON_SHARED_NOISE = 2.0  # without: 1.3 times the solves in `rough 2`

# Knots

# tuned: for D and profiles; and for σ and c
FIRST_KNOTS = {1: (16, 12), 2: (8, 6), 3: (3, 2)}  # without: 12 times e_D in `rough 30`
KNOT_LADDER = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)  # derived: half octaves
# tuned: the share of a spline space that the data decide before it grows
CROWDED = 0.5  # without: e_D is 1.6 times as large in `map-insert-29`
HOPELESS_SHARE = 2 / 3  # cost: of a strong pattern; if more knots leave more, no more are tried
# tuned: it turns a better fit into a stand-in for a log Bayes factor
READINGS_PER_UNIT_FOR_TV = 20  # without: no loss shows yet
DOUBLED_FROM = 24  # cost: knots of a field with edges, which then skips a rung
READINGS_PER_WEIGHT = 8  # cost: for going beyond the limit of a dense matrix unasked
WEIGHTS_PER_UNKNOWN = 10  # cost: of all fields, over that limit
SPARE_UNKNOWNS = 600  # cost: beyond that limit, for numbers and boundary values
MODEST_UNKNOWNS = 600  # cost: beyond it a fit takes seconds
SHAPELESS_CHANGE = 1.0  # cost: the RMS of log D's last change, from which no such fit is begun

# Meshes

FIRST_CELLS = {1: 64, 2: 8, 3: 4}  # cost: of the first mesh, where no knots ask for more
# tuned: with a margin of safety, where the mesh's error is not measured
CELLS_PER_KNOT = {1: 4.0, 2: 2.0, 3: 1.6}  # without: 1.8 times the solves in `elliptic-1d`
CHECKED_CELLS_PER_KNOT = 1.5  # cost: of the first mesh, where its error is measured
GRADING = 0.7  # cost: of the first mesh; a cell's size over its distance from a small source
ROUGH_GRADING = 1.0  # cost: the same, for the search for a start
REFINEMENT = 1.5  # cost: from one mesh to the next
REACH_ON_THE_PLANE = 25  # cost: the distances of influence that are meshed
ERROR_OVER_GAP_TO_LINEAR = 0.15  # cost: with this share of that gap, no finer mesh is tried
ERROR_OVER_GAP_TO_FINER = 1.4  # derived: 1/(1 - REFINEMENT⁻³), by Richardson's extrapolation
MESH_SHARE_OF_NOISE = 0.15  # promise: the most that the mesh's error adds to the noise's variance
# tuned: its squared size in standard deviations, for each degree of freedom
MESH_ERROR_PER_FREEDOM = 3  # without: no loss shows yet
# tuned: of the readings' range; residuals below it are not worth a finer mesh or a remark
TINY_MESH_ERROR = 5e-5  # without: exact `heated-rod` gets a warning
DIGITS_IN_TIME = (3, 7)  # cost: the fewest and the most
MOST_NODES = {1: 10_000, 2: 60_000, 3: 16_000}  # cost: of a mesh refined for its own error
MOST_WORK = 2e7  # cost: of one iteration in time, in nodes × shifts × loads
DEAR_WORK = 2e6  # cost: likewise; from there a mesh is refined only while the constants move
LOADS_PER_FACTORIZATION = 60  # cost: what a factorisation counts as in that

# Large problems

COARSENED_FROM = 600  # cost: a field's weights
COARSENED_AMONG_MANY_FROM = 1200  # cost: likewise, among many experiments with bodies
WORTH_COARSENING = 1.6  # cost: those over the weights of its coarse space
ROOM_IN_COARSE_SPACES = (2.5, 2.0, 1.5, 1.0)  # cost: weights per degree of freedom, as they fit
COLUMNS_BESIDE_A_REDUCED_BASIS = 500  # cost: its factors and loads take as much memory as so many
HESSIAN_ERROR = 0.05  # cost: from a reduced basis or from lagging; beyond it, it is formed anew
SLOW_CONJUGATE_GRADIENTS = 15  # cost: so do more iterations than these
MOST_CONJUGATE_GRADIENTS = 60  # cost: of one step
FORCING = 0.03  # cost: the accuracy of a step that is too long to be the last
BOUND_ROUNDS = 4  # cost: of conjugate gradients, each with its active set
MOST_ACTIVE = 1000  # cost: bounds of a coarsened field

# Warm starts

# tuned: the same knots serve while the noise stays within it
WARM_NOISE_FACTOR = 2.1  # without: errors are 1.08 times as large after a drag in `bumps-2d`
WARM_ALPHA_FACTOR = WARM_NOISE_FACTOR**2  # derived: since α goes with δ²
FARTHEST_WARM_START = 10.0  # cost: its residuals, over the noise
WARM_ITERATIONS = 8  # cost: after these a cold start takes over

# The start

POOR_FIT = 0.03  # cost: of the signal; a larger pattern brings further starts
FURTHER_STARTS = 3  # cost: of those

# A scale that the data cannot see

TRIED_SCALES = (1e-8, 1e8)  # derived: half the digits of a float each way
SCALE_ROUNDING = 1e-7  # derived: what those factors leave of the readings' digits
# tuned: the standard deviation from which σ's penalty is kept from shrinking it
LOOSE_SCALE = 0.01  # without: e_σ is 2.8 times as large in `rough 12`

# Bands

NO_CHANCE = 1e-6  # cost: below this probability the rough prior is passed over

# Predictions, draws and profiles

MESH_ERROR_OF_PREDICTIONS = 0.2  # derived: of their deviation; it then adds 2 % to that
DRAWS_FOR_MEASURED_ENDS = 16  # cost: they give that part of a deviation to a sixth
MOST_REJECTIONS = 100  # cost: of one draw, after which its constants are clipped to their bounds
PROFILE_STEP = 0.4  # cost: in the root of the deviance
PROFILE_POINTS = 20  # cost: each way
PROFILE_DEVIANCE = 9.0  # derived: three standard deviations, at which it ends
