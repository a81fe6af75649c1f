import pytest

from tests.consoles import serving


@pytest.fixture
def console(lab):
    with serving(lab) as client:
        yield client
