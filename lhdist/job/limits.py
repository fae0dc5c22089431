"""The sizes past which a job is refused. Each lies well above real use."""

MAX_FACTORS = 1_000
MAX_SPEED = 1e30
MAX_STEPS = 100_000
MAX_YEARS = 100
MAX_PATHS = 10**12
MAX_INSTRUMENTS = 1_000_000
MAX_FIXINGS = 20_000_000  # over all the instruments of a job
MAX_SCENARIOS = 1_000
MAX_VARIANCE = 100
MAX_VOL = 5
MAX_RATE = 5
MAX_AMOUNT = 1e15  # a spot, strike or barrier
