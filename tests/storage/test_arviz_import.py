from unittest.mock import Mock

from jaxarch.storage import export


def test_losing_the_race_for_its_stamp_file_is_no_error(monkeypatch):
    monkeypatch.setattr(export, "import_module", Mock(side_effect=[FileNotFoundError, "the module"]))
    assert export.import_arviz() == "the module"
