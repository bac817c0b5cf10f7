import pytest

from market_sim.fitting import fit


@pytest.fixture
def write(tmp_path):
    """Saves text, lines or bytes under a name, and gives the path."""

    def save(content, name="file.csv"):
        if not isinstance(content, str | bytes):
            content = "\n".join(content) + "\n"
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def fitted(write):
    """Fits a charging log on a market day from 18:00."""
    return lambda rows, **options: fit(
        charging_log=write(rows), **{"day_start": "18:00", **options}
    )
