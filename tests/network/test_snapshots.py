import numpy as np

from distcore import load_case
from distcore.network.building import network_of
from distcore.network.snapshots import LoadLevel, Snapshots


def test_load_levels_keep_their_order_names_and_hours():
    network = network_of(load_case("baran33"))
    levels = [LoadLevel("night", 0.4, hours=3000), LoadLevel("peak", 1.0, hours=10)]
    night, peak = Snapshots.at_levels(network, levels).on(network)
    assert (night.name, night.hours, peak.name, peak.hours) == ("night", 3000, "peak", 10)
    assert np.allclose(night.network.load, 0.4 * network.load)
    assert np.allclose(peak.network.load, network.load)


def test_a_single_row_holds_in_every_snapshot():
    network = network_of(load_case("baran33"))
    added = np.zeros((2, 33), complex)
    added[1, 17] = 0.5
    snapshots = Snapshots(network.load[None], network.unit_output[None], added, np.array([[1.0], [1.03]], complex))
    first, second = (snapshot.network for snapshot in snapshots.on(network))
    assert np.array_equal(first.load, second.load)
    assert not first.generation.any()
    assert np.array_equal(second.generation, added[1])
    assert second.source_voltage == 1.03
