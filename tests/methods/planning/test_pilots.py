import numpy as np
import pytest
from statsmodels.stats.power import NormalIndPower

from negawatt.methods.planning.pilots import assign_lots, detectable_multiple


def test_the_detectable_impact_has_the_power_that_statsmodels_gives_it():
    effect = detectable_multiple(0.8, 0.9) * np.sqrt(1 / 100 + 1 / 50)
    assert NormalIndPower().power(effect, 100, 0.1, ratio=0.5) == pytest.approx(0.8, abs=1e-4)


def test_lots_are_seeded_even_in_every_stratum_and_give_everyone_the_same_chance():
    stratum = np.repeat([0, 1, 2], [100, 40, 60])
    lots = np.array([assign_lots([stratum], 60, 40, seed) for seed in range(400)])
    assert (lots[0] == assign_lots([stratum], 60, 40, 0)).all()
    for lot, share in ((0, 0.3), (1, 0.2)):
        assert np.abs(np.bincount(stratum, lots[0] == lot) - share * np.bincount(stratum)).max() <= 1
        assert np.abs((lots == lot).mean(axis=0) - share).max() < 4 * np.sqrt(share * (1 - share) / 400)
