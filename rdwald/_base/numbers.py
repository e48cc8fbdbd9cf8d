"""Numbers as text, with digits that suit their scale."""

from collections.abc import Callable

import numpy as np

from rdwald._base.aliases import Array


def format_pvalue(pvalue: float) -> str:
    return "<0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


def format_short(value: float) -> str:
    """Four significant digits, without an exponent for everyday sizes."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def scaled_format(estimates: Array, errors: Array) -> Callable[[float], str]:
    """One format for a table: three digits of a typical standard error."""
    sizes = next((s[s > 0] for s in (errors, np.abs(estimates)) if (s > 0).any()), np.ones(1))
    decimals = max(2 - int(np.floor(np.log10(np.median(sizes)))), 0)

    def text(value: float) -> str:
        fixed = f"{value:z.{decimals}f}"
        return fixed if decimals <= 7 and len(fixed) <= 10 else f"{value:z.3e}"

    return text


def distinct_labels(values: Array, digits: int = 4) -> list[str]:
    """The shortest labels, of at least ``digits`` digits, that tell the values apart."""
    labels = [
        np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")
        if value == 0 or 1e-4 <= abs(value) < 1e4
        else f"{value:.{max(digits, 6)}g}"
        for value in values
    ]
    return labels if len(set(labels)) == len(labels) else distinct_labels(values, digits + 1)
