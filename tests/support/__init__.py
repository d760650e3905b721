"""What several tests share."""

from pathlib import Path

TESTS = Path(__file__).parents[1]
