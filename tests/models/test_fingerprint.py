"""An edited model is never taken for the old one, and a table gives its model back."""

import json

import numpy as np
import pytest

import forecastuq as fq
from forecastuq import parts
from forecastuq.models.declarations import model_from_table, model_to_table
from forecastuq.models.fingerprint import fingerprint
from forecastuq.priors import Normal
from forecastuq.storage.migrations import released_fingerprints


def own(step=lambda z, p, x: p["a"] * z, **changes):
    given = {"process_sd": 1.0, "start_mean": 0.0, "start_sd": 1.0, "controls": ["removed"]}
    given |= {"priors": {"a": Normal(0, 1)}, "observation": fq.observations.CensoredNormal(1.0)}
    return fq.Model("M", step=step, **given | changes)


@pytest.mark.parametrize(
    "edited",
    [
        lambda k: own(lambda z, p, x: np.where(z > 1e6 * k, 0, z)),
        lambda k: own(lambda z, p, x: z + (x["removed"] > 1e9 * k)),
        lambda k: own(lambda z, p, x: z + (x["step"] == 300 + k)),
        lambda k: own(lambda z, p, x: z * (1 + 1e-9 * k)),
        lambda k: own(lambda z, p, x: np.clip(z, a_min=-1e5 * k, a_max=None)),
        lambda k: own(lambda z, p, x: z + np.arange(0, 99 * k, k)[x["step"].astype(int)]),
        lambda k: own(process_sd=lambda p, x: np.minimum(p["a"], 1e5 * k)),
        lambda k: own(latent=lambda z: np.maximum(z, -1e5 * k)),
        lambda k: own(observation=fq.observations.CensoredNormal(1.0, zeros=k == 1)),
    ],
)
def test_any_edit_changes_the_fingerprint(edited):
    assert fingerprint(edited(1)) == fingerprint(edited(1)) != fingerprint(edited(2))


def test_renaming_a_variable_does_not():
    assert fingerprint(own(lambda state, q, _: q["a"] * state)) == fingerprint(own())


def test_a_fit_from_the_release_still_knows_its_model():
    """The key is the one that commit 3ee2510 gives."""
    key = "fdff3fb7cbacef48631d17f8c8052c51a182d48cd40e4c1f529e31f6782e83b1"
    assert key in released_fingerprints(own())
    assert key not in released_fingerprints(own(lambda z, p, x: z))


@pytest.mark.parametrize(
    "model",
    [
        fq.Switching(own_error=True, priors={"onset": Normal(np.int64(-1), np.float32(2))}),
        fq.Adaptive(together=False, observation=fq.observations.NegativeBinomial(5)),
        fq.StateSpace(
            parts.Curve(2)
            + parts.Regression(["x"], varying=True)
            + parts.BySite(parts.Drift(2) + parts.AR1()),
            fq.observations.StudentT(zeros=True),
        ),
    ],
    ids=lambda model: model.name,
)
def test_a_model_survives_its_table(model):
    assert model_from_table(model.name, json.loads(json.dumps(model_to_table(model)))) == model


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"parts": ["curve", "ar"]}, "Did you mean 'ar1'"),
        ({"parts": [{"drift": {"year": 2}}]}, "Did you mean 'years'"),
        ({"parts": [{"curve": {"harmonics": "two"}}]}, "harmonics: "),
        ({"parts": [{"by_site": {}}]}, "needs a list of parts"),
        ({"parts": []}, "needs a list of parts"),
        ({"parts": ["ar1"], "observation": "gamma"}, "no observation 'gamma'"),
        ({"parts": ["ar1"], "observation": {"student_t": {"df": -1}}}, "must be positive"),
    ],
)
def test_a_bad_table_is_refused(table, message):
    with pytest.raises(fq.InputError, match=message):
        model_from_table("Mine", table)
