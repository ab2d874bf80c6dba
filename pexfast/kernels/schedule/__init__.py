"""Many periods, tied together by ramps."""
