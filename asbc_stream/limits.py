"""What one stream may hold. Anything larger is refused before memory is set aside for it."""

MAX_CHANNELS = 1024
MIN_RATE_HZ = 0.001
MAX_RATE_HZ = 10_000_000
MAX_LATENCY_SECONDS = 10.0
KEY_FRAME_SECONDS = 10
MAX_CYCLE_SAMPLES = 1 << 18  # 10 MHz at 50 Hz
MAX_TEXT_BYTES = 255  # a channel's name, unit or phase, in UTF-8
MAX_FRAME_VALUES = 1 << 21  # samples × channels; the encoder sends shorter frames to stay below
MAX_FRAME_BYTES = 24 * MAX_FRAME_VALUES  # incompressible complex128 values, with room to spare
