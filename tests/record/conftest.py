import csv
import io

import pytest

from hotpair.cli import main


@pytest.fixture
def cli(capsys):
    def run(*words):
        code = main([str(word) for word in words])
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def history(cli):
    def run(config, recording, *words):
        code, out, err = cli("history", config, "--file", recording, *words)
        assert code == 0, err
        return list(csv.DictReader(io.StringIO(out)))

    return run
