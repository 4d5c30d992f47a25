"""With clusters, the threshold comes from residuals that keep their pattern within a cluster."""

import numpy as np
import pytest

import vcm


@pytest.mark.filterwarnings("ignore::vcm.VCMWarning")
def test_subject_level_noise_seldom_passes_when_subjects_have_their_own_slopes():
    passed, subject, w = [], np.arange(400) // 10, np.tile(np.linspace(-1, 1, 10), 40)
    for seed in range(15):
        generator = np.random.default_rng(seed)
        y = 3 * generator.standard_normal(40)[subject] * w + generator.standard_normal(400)
        best = vcm.select(
            "y ~ vc(. | w)",
            {"y": y, "w": w},
            features=generator.standard_normal((40, 200))[subject],
            control=vcm.Control.paper(K=0, n_lambdas=5, max_terms=9),
            groups=subject,
            cov_type="cluster",
            seed=seed,
        )
        passed.append(best.history.passed[0])
    # Under an exact null the count is geometric with mean 1. A permutation passes dozens.
    assert np.mean(passed) < 3
