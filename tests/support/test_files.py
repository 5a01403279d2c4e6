"""Writing files, pipes and ports as other systems have them."""

import errno
import io
import os
import socket
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pytest

import explorer
from explorer.cli import main, serve
from explorer.support.files import Upload, check_writable, write_file


@pytest.mark.skipif(os.name != "posix", reason="links and modes differ on Windows")
def test_a_link_stays_a_link_a_private_file_private_and_a_pipe_a_pipe(tmp_path):
    (target := tmp_path / "private.csv").touch(0o600)
    (link := tmp_path / "latest.csv").symlink_to(target.name)
    write_file(link, b"new")
    assert link.is_symlink() and target.read_bytes() == b"new"
    assert target.stat().st_mode & 0o777 == 0o600 and len(list(tmp_path.iterdir())) == 2
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_file(pipe, b"through")
        assert reader.read() == b"through" and pipe.is_fifo()
    target.unlink(), link.unlink(), link.symlink_to("gone/a.csv")
    with pytest.raises(explorer.InputError, match="folder does not exist"):
        check_writable(link)


def test_a_file_that_excel_holds_is_refused_before_the_fit(tmp_path, monkeypatch, capsys):
    def locked(path, *given, usual=Path.open, **options):
        if path == out:
            raise PermissionError(errno.EACCES, "Permission denied")
        return usual(path, *given, **options)

    (out := tmp_path / "fields.csv").touch()
    monkeypatch.setattr(Path, "open", locked)
    monkeypatch.setattr("explorer.cli.recover.Session", None)
    assert main(["recover", "--example", "elliptic-1d", "--out", str(out)]) == 2
    assert "another program has it open" in capsys.readouterr().err


@pytest.mark.parametrize("reserved", [range(5006, 5009), range(5000, 5100)])
def test_reserved_ports_are_passed_over(reserved, monkeypatch):
    def create(address, create=socket.create_server, **options):
        if address[1] in reserved:
            raise OSError(10013, "An attempt was made to access a socket in a forbidden way")
        return create(address, **options)

    monkeypatch.setattr(socket, "create_server", create)
    assert serve._free_port("127.0.0.1", None) not in (0, *reserved)
    with pytest.raises(explorer.InputError, match=r"port 5007.*forbidden"):
        serve._free_port("127.0.0.1", 5007)


def test_a_studys_table_is_utf_8_on_any_pipe():
    words = ["study", "--example", "elliptic-1d", "--workers", "1", "--sigma-boundary", "1+π*0"]
    table = subprocess.check_output(
        [sys.executable, "-m", "explorer", *words], env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert "1+π*0" in table.decode()


def workbook(result=None, formula="=C{row}*(1 + A{row}*(1 - A{row}))"):
    book = openpyxl.Workbook()
    book.active.append(["x", "remark", "u1", "u2"])
    for row in range(2, 23):
        book.active.append([(row - 2) / 20, None, 1 + row / 50, formula.format(row=row)])
    book.save(written := io.BytesIO())
    with zipfile.ZipFile(written) as old, zipfile.ZipFile(changed := io.BytesIO(), "w") as new:
        for name in old.namelist():
            text = old.read(name).decode().replace("<v />", "<v></v>")
            new.writestr(name, text.replace("<v></v>", f"<v>{result}</v>") if result else text)
    return Upload("lab.xlsx", changed.getvalue())


@pytest.mark.parametrize("result", [None, "0"], ids=["openpyxl", "XlsxWriter"])
def test_formulas_that_were_never_computed_are_named(result):
    with pytest.raises(explorer.InputError, match="cell D2: the formulas have never been computed"):
        explorer.read_measurements(workbook(result), f1=1, f2=10)


def test_formulas_with_results_are_read():
    assert (explorer.read_measurements(workbook("7.5"), f1=1, f2=10).second.values == 7.5).all()
