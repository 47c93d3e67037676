import sys

import pytest

from hotpair.arbiter.frames import Side
from hotpair.cli import main
from hotpair.opcua import certificate


@pytest.fixture
def opcua(site, capsys):
    def run(*arguments):
        status = main(["opcua", str(site.path), "--side", "A", *arguments])
        return status, "".join(capsys.readouterr())

    return run


def test_a_certificate_is_made_once_and_replaced_only_on_purpose(site, opcua):
    assert "--certificate make" in opcua()[1]
    (site.folder / "pair.key").chmod(0o640)
    status, said = opcua("--certificate", "make")
    first = (site.folder / "opcua-A.der").read_bytes()
    assert (status, said) == (0, opcua("--certificate", "show")[1])
    assert (site.folder / "opcua-A.key").stat().st_mode & 0o777 == 0o640
    assert opcua("--certificate", "make")[0] == 2
    assert opcua("--certificate", "renew")[0] == 0
    assert (site.folder / "opcua-A.der").read_bytes() != first
    assert (site.folder / "opcua-A.old.der").read_bytes() == first


def test_expiry_is_named_in_good_time(site, opcua):
    certificate.make(site, Side.A, days=80)
    status, said = opcua("--certificate", "show")
    assert status == 1
    assert "the certificate expires on" in said


def test_what_is_wrong_with_the_files_is_named(site, opcua):
    for side in Side:
        certificate.make(site, side)
    key, config = site.folder / "opcua-A.key", site.path.read_text()
    site.path.write_text(config.replace('opcua = "127.0.0.1', 'opcua = "127.0.0.2'))
    assert "has the address changed?" in opcua()[1]
    key.chmod(0o644)
    assert "every user can read" in opcua()[1]
    key.write_bytes((site.folder / "opcua-B.key").read_bytes())
    assert "is not the RSA key of opcua-A.der" in opcua()[1]
    key.write_text("")
    assert "is not a PEM key" in opcua()[1]
    (site.folder / "opcua-A.der").write_text("text")
    assert "is not a certificate" in opcua()[1]
    site.path.write_text(config.replace("opcua = ", "# "))
    assert "side.A.opcua: give the address" in opcua()[1]


def test_without_the_extra_the_command_says_how_to_get_it(opcua, monkeypatch):
    monkeypatch.setitem(sys.modules, "asyncua", None)
    status, said = opcua()
    assert status == 2
    assert "pip install 'hotpair[opcua]'" in said
