import importlib.util
import json
import os
from pathlib import Path

import jax
import pytest

import jaxpair as jp

SHARED = Path(__file__).resolve().parents[2] / "shared"

os.environ["JAXPAIR_CACHE"] = "off"
jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(scope="session")
def shared_data():
    if not (SHARED / "data").is_dir():
        pytest.skip("../shared/data is absent")
    return SHARED / "data"


@pytest.fixture(scope="session")
def oracle():
    if not (SHARED / "oracle.py").is_file():
        pytest.skip("../shared/oracle.py is absent")
    spec = importlib.util.spec_from_file_location("oracle", SHARED / "oracle.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="session")
def nfl():
    return jp.datasets.nfl2018()


@pytest.fixture(scope="session")
def r_fits(shared_data):
    return json.loads((shared_data / "bradleyterry2.json").read_text())["models"]


@pytest.fixture(scope="session")
def r_models(shared_data):
    return json.loads((shared_data / "models.json").read_text())["models"]


@pytest.fixture
def float64():
    with jax.enable_x64():
        yield


@pytest.fixture
def compilations():
    """A list that grows by one whenever XLA compiles."""
    seen = []

    def listen(event, seconds, **details):
        if event == "/jax/core/compile/backend_compile_duration":
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
