"""The small general tools."""

import pytest

from coopmec_fast._support.optional import import_optional
from coopmec_fast._support.progress import Progress


def test_a_missing_extra_says_how_to_install_it():
    with pytest.raises(ImportError, match=r'Plotting needs not_here.*pip install ".\[plot\]"'):
        import_optional("not_here.pyplot", extra="plot", purpose="Plotting")


@pytest.mark.parametrize("show", [True, False, None])
def test_progress_reaches_a_log_only_on_request(capsys, show):
    with Progress(1200, "instances", show=show, done=200) as bar:
        bar.advance(400)
    output = capsys.readouterr()
    assert output.out == ""
    assert ("instances [############------------] 600/1,200" in output.err) == bool(show)
