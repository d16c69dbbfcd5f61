"""The files of trained networks."""

import numpy as np
import pytest

import epicell
from epicell._messages import Message, option
from epicell._neural import storage
from epicell._neural.storage import StoredNetwork, read_network


def test_a_note_keeps_its_code_in_the_file(here):
    note = Message("neural.history-sampled", "states.csv", count=1200)
    StoredNetwork("rule", {"w": np.ones(2)}, {"notes": [note]}).save(here / "net")
    (opened,) = read_network(here / "net", "rule", "").metadata["notes"]
    assert (opened, opened.code) == (note, note.code)
    assert epicell.translate(opened, "es").startswith("states.csv: es tan grande")


def test_a_network_of_the_other_kind_is_refused(here):
    network = StoredNetwork("rule", {"w": np.ones(2)}, {})
    path = network.save(here / "net.safetensors")
    with pytest.raises(epicell.InputError, match=r"safetensors is a rule, not a forecaster\."):
        read_network(path, "forecaster", option("net"))
    with pytest.raises(epicell.InputError, match=r"this is a rule, not a forecaster\."):
        network.require_kind("forecaster", option("net"))


@pytest.mark.parametrize("version", [1, 2])
def test_a_network_is_saved_again_in_the_version_that_it_had(version, here):
    first = StoredNetwork("rule", {"w": np.ones(2)}, {}, version).save(here / "first")
    second = read_network(first, "rule", "").save(here / "second")
    assert read_network(second, "rule", "").version == version


def test_each_kind_has_its_own_newest_version(here, monkeypatch):
    monkeypatch.setattr(storage, "NEWEST_VERSIONS", {"rule": 3, "forecaster": 2})
    for kind in ("rule", "forecaster"):
        StoredNetwork(kind, {"w": np.ones(2)}, {}, 3).save(here / "net")
    assert read_network(here / "net", "rule", "").version == 3
    with pytest.raises(epicell.InputError, match="Upgrade epicell"):
        read_network(here / "net", "forecaster", "")
