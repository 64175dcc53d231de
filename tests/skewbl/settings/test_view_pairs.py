import pytest

from skewbl.settings.flat import changed_keys
from skewbl.settings.view_pairs import pair_views

KO = {"long": "KO", "return": "9%/year"}
PG = {"long": "PG", "return": "2%/year"}


@pytest.mark.parametrize(
    ("old", "new", "pairs"),
    [
        ([KO, PG], [PG | {"return": "5%/year", "confidence": 0.8, "until": "2030-01-31"}], {1: 2}),
        ([KO, PG], [PG, KO], {1: 2, 2: 1}),
        ([KO], [KO | {"name": "drinks"}], {1: 1}),
        ([KO | {"name": "staples"}], [PG, PG | {"name": "staples"}], {2: 1}),
        ([KO], [KO | {"long": ["KO", "PEP"], "short": "PG"}], {1: 1}),
        ([KO | {"return": "1%/year"}, KO], [KO], {1: 2}),
        ([KO], [PG], {}),
    ],
    ids=["edited", "reordered", "named", "same name", "widened", "twins", "replaced"],
)
def test_a_view_is_known_again(old, new, pairs):
    assert pair_views(dict(enumerate(old, 1)), dict(enumerate(new, 1))) == pairs


def test_deleting_a_view_does_not_change_those_after_it():
    changed = changed_keys({"views": [KO, PG]}, {"views": [PG | {"return": "3%/year"}]})
    assert changed == {
        "views[1].return": ("2%/year", "3%/year"),
        "former views[1]": ("long: KO, return: 9%/year", ""),
    }
