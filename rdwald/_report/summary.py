"""A fit's summary: the full one for the analyst, or the slim one for a paper."""

from rdwald._report import names, notes
from rdwald._report.contents import Contents
from rdwald._report.full import full_tables
from rdwald._report.paper_note import paper_note
from rdwald._report.slim import slim_table
from rdwald._tables.summary import Summary  # old pickles look for it here


def summarize(contents: Contents, slim: bool) -> Summary:
    title = names.title(contents.fit)
    if slim:
        return Summary(title, [slim_table(contents)], [paper_note(contents)])
    return Summary(title, full_tables(contents), list(notes.analyst_notes(contents)))
