"""The limits on the size of a request. They hold for saved files too."""

MAX_GRID = 1000
MAX_GROUPS = 500
MAX_VALUES_ALONG = 60
MAX_EFFECTS = 4000
MAX_COLUMNS = 2000
MAX_DEGREE = 4
MIN_DRAWS = 99
MAX_DRAWS = 1_000_000
MAX_SEED = 2**64 - 1
MAX_LAGS = 100_000
MAX_ENTRIES = 40_000_000  # of one array, of which a computation may hold several copies
