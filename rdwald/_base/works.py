"""The published works on which a fit's steps rest. docs/references.md has each in full."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

# A step is published if it is done as its source does it, and adapted if a published idea is
# changed or applied elsewhere.
Basis: TypeAlias = Literal["published", "adapted", "own"]


class Work(NamedTuple):
    authors: str
    year: int


def citation(source: Sequence[Work], basis: Basis = "published") -> str:
    """Cite works within brackets. An adapted step is only "after" them."""
    works = "; ".join(f"{work.authors} {work.year}" for work in source)
    return "after " * (basis == "adapted") + works


def cited(words: str, source: Sequence[Work], basis: Basis) -> str:
    """Put any works in brackets after the words for a step."""
    return f"{words} ({citation(source, basis)})" if source else words


AGRESTI_CAFFO = Work("Agresti and Caffo", 2000)
ANDERSON_RUBIN = Work("Anderson and Rubin", 1949)
ANDREWS = Work("Andrews", 1991)
ARMSTRONG_KOLESAR = Work("Armstrong and Kolesár", 2018)
BELL_MCCAFFREY = Work("Bell and McCaffrey", 2002)
BIAS_CORRECTION = Work("Calonico, Cattaneo and Titiunik", 2014)
CAMERON_GELBACH_MILLER = Work("Cameron, Gelbach and Miller", 2011)
CARD_LEE_PEI_WEBER = Work("Card, Lee, Pei and Weber", 2015)
CHIANG_HSU_SASAKI = Work("Chiang, Hsu and Sasaki", 2019)
COVARIATES = Work("Calonico, Cattaneo, Farrell and Titiunik", 2019)
COVERAGE_ERROR = Work("Calonico, Cattaneo and Farrell", 2020)
DONG = Work("Dong", 2015)
FIELLER = Work("Fieller", 1954)
MACKINNON_WHITE = Work("MacKinnon and White", 1985)
MANDEL_BETENSKY = Work("Mandel and Betensky", 2008)
NEWEY_WEST = Work("Newey and West", 1987)
NEYMAN = Work("Neyman", 1937)
NOACK_ROTHE = Work("Noack and Rothe", 2024)
RULE_OF_THUMB = Work("Armstrong and Kolesár", 2020)
SATTERTHWAITE = Work("Satterthwaite", 1946)
WOODRUFF = Work("Woodruff", 1952)
