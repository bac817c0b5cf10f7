import errno

import pytest

import market_sim
from market_sim import InputError
from market_sim.runtime.errors import lack_of_memory


def test_a_lack_of_memory_is_known_in_each_guise():
    wrapped = ValueError("in a strategy")
    wrapped.__cause__ = MemoryError()
    guises = [
        wrapped,
        OSError(errno.ENOMEM, "refused"),
        ImportError("libx.so: failed to map segment from shared object"),
        RuntimeError("can't start new thread"),
    ]
    assert all(lack_of_memory(error).startswith("out of memory") for error in guises)
    assert lack_of_memory(ValueError("an EV named out of memory")) is None


@pytest.mark.parametrize(
    ("value", "message"),
    [('"1"', "write format = 1, without quotes"), ("2", "upgrade"), ("0", "= 1; correct it$")],
)
def test_a_wrong_format_is_explained(tmp_path, value, message):
    path = tmp_path / "file.toml"
    path.write_text(f"format = {value}")
    for read in (market_sim.load_scenario, market_sim.sweep):
        with pytest.raises(InputError, match=message):
            read(path)
