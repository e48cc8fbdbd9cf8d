"""Arrow's own types give the numbers of the pandas frame."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import MEAN, assert_same, fit, make_data

from rdwald import RDModel

ORDER = ["west", "east", "north"]


@pytest.fixture
def ordered():
    data = make_data(3000)
    data["region"] = pd.Categorical(data["region"], ORDER, ordered=True)
    return data.assign(y=data["y"] + data["region"].cat.codes * (data["x"] >= 0))


def test_ordered_categories_keep_their_order(ordered):
    table = pa.table(ordered)
    backed = table.to_pandas(types_mapper=pd.ArrowDtype)
    expected = fit("y ~ x", ordered, MEAN | {"by": "region"})
    late = fit("I(region >= 'east') ~ x", ordered, MEAN)
    for source in (table, backed):
        results = fit("y ~ x", source, MEAN | {"by": "region"})
        assert results.conf_band()["group"].tolist() == ORDER
        assert_same(results, expected)
        assert_same(fit("I(region >= 'east') ~ x", source, MEAN), late)


@pytest.mark.parametrize("model", [MEAN, MEAN | {"by": "g"}])
def test_views_of_text_are_text(model):
    data = make_data(3000)
    table = pa.table(data[["y", "x"]]).append_column(
        "g", pa.array(list(data["g"]), pa.string_view())
    )
    assert_same(fit("y ~ x", table, model), fit("y ~ x", data, model))


def test_an_array_of_times_keeps_its_zone():
    times = pd.Series(pd.date_range("2020-03-01", periods=960, freq="h", tz="Asia/Tokyo"))
    y = (times >= pd.Timestamp("2020-03-21", tz="Asia/Tokyo")) + np.sin(np.arange(960) ** 2) / 50
    model = RDModel(y.to_numpy(), pa.array(times), cutoff="2020-03-21", estimand="mean")
    assert model.fit(bandwidth=pd.Timedelta(days=5)).params.item() == pytest.approx(1, abs=0.02)
