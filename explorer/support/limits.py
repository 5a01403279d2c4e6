"""Sizes beyond which input is refused before anything is allocated."""

FILE_BYTES = 400 * 10**6
UPLOAD_BYTES = 50 * 10**6
TABLE_ROWS = 5_000_000
GRID_CELLS = 5_000_000  # of a grid in text, and of all grids that are measurements
IMAGE_PIXELS = 50_000_000
FILM_PIXELS = 100_000_000  # of all frames, before they are averaged
FORMULA_CHARACTERS = 2_000
MESH_NODES = 1_000_000
TIME_STEPS = 200_000
JOINT_UNKNOWNS = 2_400
SENSOR_ERRORS = 3_000  # offsets and gains, which share a dense matrix with those
EXPERIMENTS = 100
WELLS = 200  # in one experiment
SENSORS = 100_000  # likewise
TIMES = 200_000  # likewise
READINGS = 5_000_000  # in one survey
SUGGESTIONS = 100
PREDICTIONS = 1_000_000  # places × times
DRAWS = 100_000
DRAWN_WEIGHTS = 50_000_000  # of all draws together
PARAMETERS = 20  # of the user's own; each costs two simulations in every iteration
ZONES = 100  # of one coefficient
