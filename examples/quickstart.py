"""Quantile effects in a sharp and in a fuzzy design. Saves band.png in the current folder."""

from rdwald import RDModel, datasets

# Real data (Lee, Moretti and Butler 2004): how electing a Democrat moves a seat's voting score.
house = RDModel.from_formula("score ~ demvoteshare", datasets.load_house(), cutoff=0.5)
res = house.fit(cluster="seat")
print(res.summary())
res.plot().savefig("band.png", dpi=150)

# Simulated data: children born before the cutoff could enrol in pre-kindergarten.
prek = RDModel.from_formula(
    "letter_word ~ birthday | enrolled | female + free_lunch",
    datasets.load_prek_simulated(),
    cutoff="2001-09-01",
)
print("\nA fuzzy design, on simulated data\n")
print(prek.fit(quantiles=[0.1, 0.25, 0.5, 0.75, 0.9]).summary())
print("\nSaved the House band as band.png")
