import warnings

import pytest

import poissonrate as pr


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "cohort.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return pr.read_table(path, **options)

    return read


@pytest.fixture
def read_and_listen(read):
    """The table and the text of all the warnings."""

    def listen(content, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", pr.DataWarning)
            return read(content, **options), "\n".join(str(warning.message) for warning in caught)

    return listen
