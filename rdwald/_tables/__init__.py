"""One model of a printed table, and one writer for each format. Users' text stays text in each."""
