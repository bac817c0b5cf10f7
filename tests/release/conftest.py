"""Nothing released breaks. Release 0.1.0 wrote the fixtures: never write them again."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))
