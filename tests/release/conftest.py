"""Nothing released breaks. Each release wrote its own fixtures: never write them again."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))
