"""The changelog's ways to the numbers that a release gave before they were corrected."""

from functools import partial


class ThirdRelease:
    """Answers as the results do, but takes the way to the number of 0.3.0 where there is one."""

    later_methods = ("pushed",)  # of tests, where that release read them off the band

    def __init__(self, results):
        self._results = results

    def __getattr__(self, name):
        return getattr(self._results, name)

    def select(self, *arguments, **options):
        return type(self)(self._results.select(*arguments, **options))

    def difference(self, *arguments):
        return type(self)(self._results.difference(*arguments))

    def average(self, *arguments):
        average = self._results.average(*arguments)
        if average.conf_band().attrs["method"] != self._band == "woodruff":
            for name in ("summary_frame", "test_nullity", "test_homogeneity"):
                setattr(average, name, partial(getattr(average, name), method="woodruff"))
        return type(self)(average)

    @property
    def _band(self):
        return self._results.conf_band().attrs["method"]

    def summary_frame(self, *arguments, **options):
        has_own_intervals = {"group", "quantile"} <= set(self._results.conf_band())
        if options.get("method") == "auto" and self._band == "inversion" and has_own_intervals:
            options["method"] = "inversion"
        return self._results.summary_frame(*arguments, **options)

    def _test(self, name, arguments, options):
        ask = getattr(self._results, name)
        test = ask(*arguments, **options)
        if test.method not in self.later_methods or options.get("method", "auto") != "auto":
            return test
        return ask(*arguments, **options | {"method": self._band})

    def test_nullity(self, *arguments, **options):
        return self._test("test_nullity", arguments, options)

    def test_homogeneity(self, *arguments, **options):
        return self._test("test_homogeneity", arguments, options)


class Earlier(ThirdRelease):
    """The same for 0.1.0 and 0.2.0."""

    later_methods = ("pushed", "ranks")

    @property
    def pvalues(self):
        return self._results.summary_frame(method="studentized")["pvalue"]

    def conf_int(self):
        return self._results.conf_int(method="studentized")

    def _refits(self, name, points):
        ask = getattr(self._results, name)
        frame = ask(points)
        if "test_method" not in frame:
            return frame
        return ask(points, method=frame["method"].iloc[0])

    def bandwidth_sensitivity(self, bandwidths):
        return self._refits("bandwidth_sensitivity", bandwidths)

    def placebo_cutoffs(self, cutoffs):
        return self._refits("placebo_cutoffs", cutoffs)


def with_joint_repair(formula, model, options, *rest):
    """Return a call of two-way curves with the way to their earlier errors."""
    if isinstance(options.get("cluster"), list) and model.get("estimand") != "mean":
        options = options | {"cov_kwds": {"joint_repair": True}}
    return formula, model, options, *rest


def without_serial_guard(formula, model, options, *rest):
    """Return a call with HAC errors with the way to the earlier limits of its arms' CDFs."""
    if options.get("cov_type") == "HAC":
        options = options | {"small_sample": False}
    return formula, model, options, *rest


def with_common_df(formula, model, options, *rest):
    """Return a call with the way to the degrees of freedom that its groups had until 0.4.0."""
    options = options | {"cov_kwds": options.get("cov_kwds", {}) | {"common_df": True}}
    return formula, model, options, *rest


def without(answers, *starts):
    """Leave out the answers that were corrected, by the start of their questions."""
    return {question: own for question, own in answers.items() if not question.startswith(starts)}
