import numpy as np
import pytest

from mtsmto_env import sample_instances

RANGES = {
    "typical": {"production_rate": (0.2, 2), "assembly_rate": (1, 4), "delay_cost": (2, 20), "holding_cost": (1, 10)},
    "wide": {
        "production_rate": (0.2, 4),
        "assembly_rate": (0.5, 100),
        "delay_cost": (0.1, 20),
        "holding_cost": (0.05, 10),
    },
}


@pytest.mark.parametrize(("family", "cap"), [("typical", 50), ("wide", 150)])
def test_parameters_are_independent_and_spread_as_documented(family, cap):
    plants = sample_instances(family, 1000, seed=1)
    assert {(p.order_revenue, p.order_rate, p.state_shape) for p in plants} == {(100, 1, (cap + 1, cap + 1))}
    uniforms = [
        *(
            [np.log(getattr(p, name) / low) / np.log(high / low) for p in plants]
            for name, (low, high) in RANGES[family].items()
        ),
        [p.sale_revenue / 60 for p in plants],
        [p.rejection_cost / min(20, p.sale_revenue * p.production_rate) for p in plants],
    ]
    assert 0 <= np.min(uniforms) < np.max(uniforms) <= 1
    assert np.abs(np.sort(uniforms) - np.linspace(0, 1, 1000)).max() < 0.06
    assert np.abs(np.corrcoef(uniforms) - np.eye(6)).max() < 0.12


def test_a_longer_list_starts_with_the_shorter_one_and_seeds_share_nothing():
    plants = sample_instances("wide", 50, seed=3)
    assert all(plants[:count] == sample_instances("wide", count, seed=3) for count in (1, 7, 50))
    assert not set(plants) & set(sample_instances("wide", 50, seed=4))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("wid", 1, 0), "did you mean 'wide'"),
        (([7], 1, 0), "family"),
        (("wide", 0, 0), "count"),
        (("wide", 1, -1), "seed"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        sample_instances(*arguments)
