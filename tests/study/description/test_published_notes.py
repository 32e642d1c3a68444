"""Published rows that seem meant for a study, but fit none of its cells, get a note."""

from pathlib import Path

import pytest

from jaxode.study import Study, StudyWarning
from study.support import write

STUDY = {"functions": ["ode2008/f1", "ode2008/f5"], "dims": 10, "algorithms": ["DE", "ODE"]}


def manifest(rows, **keys):
    file = write("p.csv", "function,algorithm,dim,mean\n" + rows.replace(" ", "\n"))
    return Study(STUDY | {"published": {"file": file, **keys}})._manifest(Path())


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        ("1,PSO,10,1 1,DE/rand/1,10,1 1,ODE,10,2", r'names = \{"DE" = "DE/rand/1"\}'),
        ("1,DE,10,1 1,ODE,10,2 1,PSO,10,3", "'PSO', which the study does not have.*where"),
        ("1,DE,10,1 Rastrigin,DE,10,2", "'Rastrigin', and none names ode2008/f5"),
        ("1,DE,10,1 5,DE,30,2", "Some rows.*DE on ode2008/f5 differ from the study in dim"),
        ("1,DE,30,1", "No row of p.csv fits.*differ from the study in dim"),
    ],
)
def test_the_note_is_shown_and_stored(rows, note):
    with pytest.warns(StudyWarning, match=note) as caught:
        assert manifest(rows)["notes"] == [str(warning.message) for warning in caught]


@pytest.mark.filterwarnings("error::jaxode.study.StudyWarning")
def test_the_advice_works_and_a_larger_table_needs_no_note():
    rows = "1,DE/rand/1,10,1 1,DE/rand/1,30,2 5,ODE,10,3 7,ODE,10,4 1,PSO,10,5"
    found = manifest(rows, names={"DE": "DE/rand/1"}, where={"algorithm": ["DE/rand/1", "ODE"]})
    assert [record["published"] for record in found["cells"]] == [{"mean": 1}, {}, {}, {"mean": 3}]
    assert "notes" not in found
