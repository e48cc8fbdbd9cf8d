"""The words that options take. Editors offer them, and the checks read them from here."""

from typing import Literal, TypeAlias

Side: TypeAlias = Literal["above", "below"]
Missing: TypeAlias = Literal["drop", "raise"]
BandwidthRule: TypeAlias = Literal["mse", "cer", "chs"]
Kernel: TypeAlias = Literal["epanechnikov", "triangular", "uniform", "biweight", "triweight"]
CovType: TypeAlias = Literal["HC0", "HC1", "HC2", "HC3", "cluster", "CR0", "CR1", "CR3"]
Method: TypeAlias = Literal["auto", "studentized", "constant", "woodruff", "inversion"]
Alternative: TypeAlias = Literal["two-sided", "larger", "smaller", "greater", "less"]
Across: TypeAlias = Literal["quantiles", "groups", "both"]
Kind: TypeAlias = Literal["quantile", "cdf"]
Layout: TypeAlias = Literal["panels", "overlay"]
