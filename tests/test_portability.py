"""What Windows lacks, taken away here. Windows itself is not run."""

import asyncio
import os
import subprocess
import sys
import warnings
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from asbc_stream import Sensor, SettingsError, cli, subscribe
from asbc_stream.concentrator import descriptors
from asbc_stream.sources.pipe import ThreadedPipe
from tests.processes.running import PATIENCE, concentrator, wave


def test_every_name_and_command_loads_without_the_posix_modules():
    script = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys('fcntl resource termios pwd grp uvloop'.split()))\n"
        "from asbc_stream import *\n"
        "import asbc_stream.sensor.substation, asbc_stream.concentrator.process\n"
        "from asbc_stream.cli import main\n"
        "main()"
    )
    ran = subprocess.run([sys.executable, "-c", script, "--help"], capture_output=True, text=True)
    assert ran.returncode == 0 and "subscribe" in ran.stdout, ran.stderr


def test_a_subscriber_works_on_a_loop_that_watches_no_descriptors():
    class LikeProactor(asyncio.SelectorEventLoop):
        def add_reader(self, *_):
            raise NotImplementedError

    async def listen(hub):
        async with subscribe(hub.publish, "a") as blocks:
            while not blocks.connected:
                await blocks.receive(0.02)
            with Sensor("a", hub.listen, rate=4000, line_frequency=50) as sensor:
                sensor.push(wave(1), 0)
                return await blocks.receive(PATIENCE)

    with concentrator() as hub, asyncio.Runner(loop_factory=LikeProactor) as runner:
        assert len(runner.run(listen(hub))) == 4000


def test_a_pipe_can_be_read_without_select():
    reading, writing = os.pipe()
    pipe = ThreadedPipe(reading)
    assert pipe.read(0.01) is None
    os.write(writing, b"\x1a\r\n")
    os.close(writing)
    assert [pipe.read(PATIENCE), pipe.read(PATIENCE)] == [b"\x1a\r\n", b""]
    os.close(reading)


def test_a_concentrator_says_in_one_line_that_it_needs_linux(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(SettingsError, match="needs Linux"):
        patch.setattr(sys, "platform", "win32")
        descriptors.streams_that_fit(None)


def test_the_demo_says_so_too_before_it_compiles_anything(monkeypatch):
    monkeypatch.setattr("asbc_stream.cli.demo.sys", SimpleNamespace(platform="win32"))
    result = CliRunner().invoke(cli.asbc, ["demo"])
    assert result.exit_code == 1 and "needs Linux" in result.output


def test_a_pattern_of_streams_is_not_taken_for_one_of_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bay-3.toml").touch()
    monkeypatch.setattr("click.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["asbc", "keys", "issue", "keys", "a.key", "--name", "bay-*"])
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # or `main` would set it for good
    with pytest.raises(SystemExit), warnings.catch_warnings():
        cli.main()
    assert "sensor of bay-*" in capsys.readouterr().out
