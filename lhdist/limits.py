"""The limits beyond which an input is refused. Each is well above what real jobs need."""

MAX_FACTORS = 1_000
MAX_SPEED = 1e30  # a factor's speed or weight
MAX_STEPS = 100_000
MAX_YEARS = 100
MAX_PATHS = 10**12
MAX_INSTRUMENTS = 1_000_000
MAX_FIXINGS = 20_000_000  # over all the instruments of a job
MAX_EXERCISE_DATES = 1_600  # different ones in a job; their training paths take 1 GiB
MAX_SCENARIOS = 1_000  # of a sweep
MAX_SHOCKS = 10_000  # scenarios of `lhdist scenarios`
MAX_SCENARIO_VALUES = 5_000_000  # those scenarios times the trades
MAX_VARIANCE = 100
MAX_VOL = 5
MAX_RATE = 5
MAX_AMOUNT = 1e15  # a spot, strike or barrier

MAX_TOML_BYTES = 50_000_000
MAX_NESTING = 20  # brackets within brackets, or parts of a dotted key
MAX_TABLE_BYTES = 200_000_000  # a CSV file, or an xlsx file both zipped and unzipped
MAX_LINES = 2_000_000
MAX_COLUMNS = 16_384  # as in a spreadsheet
MAX_CELLS = 50_000_000
MAX_MERGED_CELLS = 1_000_000
MAX_LIST = 1_000_000
MAX_ERRORS = 1_000  # After this many, the rest of a table is not checked.
