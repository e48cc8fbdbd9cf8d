"""Figures draw the results' own numbers."""

import io
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import fit, make_data

from rdwald import RDError, RDModel, datasets


def test_plot_draws_the_estimate_and_both_bands(data):
    results = fit("y ~ x | d", data)
    figure, ax = plt.subplots()
    assert results.plot(ax, 0.1) is figure
    frame = results.summary_frame(0.1)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), frame[["quantile", "estimate"]])
    for shape, columns in zip(
        ax.collections, (["lower", "upper"], ["ci_lower", "ci_upper"]), strict=True
    ):
        assert set(shape.get_paths()[0].vertices[:, 1]) == set(frame[columns].to_numpy().ravel())
    assert list(ax.lines[-1].get_ydata()) == [0, 0]
    assert ax.get_ylim()[0] < 0
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Quantile of y", "Effect of d on y")


def test_groups_as_panels_an_overlay_or_points(data):
    results = fit("y ~ x | d", data, {"by": "g"})
    assert [ax.get_title() for ax in results.plot().axes] == ["g = F", "g = M"]
    (ax,) = results.plot(layout="overlay").axes
    curves = [line for line in ax.lines if line.get_label().startswith("g =")]
    assert len({line.get_linestyle() for line in curves}) == 2
    with pytest.raises(RDError, match="ax must be 2"):
        results.plot(ax, layout="panels")
    means = fit("y ~ x | d", data, {"by": "g", "estimand": "mean"})
    (ax,) = means.plot().axes
    drawn = [segment[:, 1] for segment in ax.collections[0].get_segments()]
    np.testing.assert_allclose(drawn, means.conf_band()[["lower", "upper"]])


def test_the_users_style_is_followed_and_names_stay_text(data):
    with plt.rc_context({"axes.prop_cycle": plt.cycler(color=["red", "green"])}):
        figure = RDModel(data["y"].rename(r"$\oops{ in $"), data["x"]).fit().plot()
        assert plt.matplotlib.colors.to_hex(figure.axes[0].lines[0].get_color()) == "#ff0000"
        figure.savefig(io.BytesIO())


def test_rd_plot_fits_meet_the_conventional_estimate(data):
    results = fit("y ~ x | d", data, {"estimand": "mean", "weights": "w"}, bias_correction=False)
    for figure, jump in (
        (results.plot_first_stage(), results.first_stage.estimate),
        (results.plot_rd(), results.first_stage.estimate * results.params["effect"]),
    ):
        _, left, _, right, _ = figure.axes[0].lines
        assert right.get_ydata()[0] - left.get_ydata()[0] == pytest.approx(jump)


def test_rd_plot_of_quantiles_finds_the_known_ones():
    results = fit("z ~ x", make_data(30_000))
    for line in results.plot_rd(quantiles=[0.8413], bins=3).axes[0].lines[:4]:
        np.testing.assert_allclose(line.get_ydata(), 1, atol=0.12)


def test_dates_show_as_dates():
    results = fit(
        "spelling ~ birthday | enrolled", datasets.load_prek_simulated(), {"cutoff": "2001-09-01"}
    )
    for figure in (results.plot_rd(), results.placebo_cutoffs().plot()):
        figure.canvas.draw()
        assert {"Jul", "Sep", "Oct"} & {
            label.get_text() for label in figure.axes[0].get_xticklabels()
        }


@pytest.mark.parametrize("kind", ["quantile", "cdf"])
def test_potential_outcomes_plot(data, kind):
    results = fit("y ~ x | d", data)
    lines = {
        line.get_label(): line for line in results.plot_potential_outcomes(kind=kind).axes[0].lines
    }
    treated = results.potential_outcomes(kind).query("arm == 'treated'")
    np.testing.assert_allclose(lines["Treated compliers"].get_ydata(), treated["estimate"])


@pytest.mark.skipif(not (shutil.which("latex") and shutil.which("dvipng")), reason="needs LaTeX")
def test_labels_compile_under_usetex(data, tmp_path):
    results = fit("Q('pay_$ & 5% #1') ~ x", data.rename(columns={"y": "pay_$ & 5% #1"}))
    with plt.rc_context({"text.usetex": True}):
        results.plot().savefig(tmp_path / "band.png")


@pytest.mark.parametrize(
    ("setting", "label"),
    [({"text.usetex": True}, r"pay in \$ \& 5\%"), ({"text.parse_math": False}, "pay in $ & 5%")],
)
def test_labels_follow_the_text_settings(data, setting, label):
    results = fit("Q('pay in $ & 5%') ~ x", data.rename(columns={"y": "pay in $ & 5%"}))
    with plt.rc_context(setting):
        assert results.plot().axes[0].get_ylabel() == f"Effect on {label}"


def test_local_quantile_lines_are_statsmodels(data):
    rows = data[data["x"].between(0, 0.5)]
    expected = smf.quantreg("y ~ x", rows).fit(0.25).params["Intercept"]
    figure = fit("y ~ x", data, bandwidth=0.5, kernel="uniform").plot_rd(quantiles=[0.25])
    line = next(each for each in figure.axes[0].lines if each.get_label() == "Local fit")
    assert line.get_ydata()[0] == pytest.approx(expected, abs=0.01)
