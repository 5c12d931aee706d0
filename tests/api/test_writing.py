"""Every file is written whole or not at all, and keeps its permissions."""

import os
import signal
import stat
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest
from support import MODEL_FILE, SMALL_MODELS, assert_same_draws, quiet_fit, run_command

import choicezoo as cz
from choicezoo.storage import files

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
SHORT = {"chains": 2, "draws": 12, "tune": 6}
WRITERS = {"fit": cz.Fit.save, "report": cz.Fit.report}


@pytest.fixture(scope="module")
def fit():
    return quiet_fit(SMALL_MODELS["mnl"](), **SHORT)


@pytest.fixture(params=["unnamed", "named"])
def staging(request, monkeypatch):
    """Write as on Linux, and as on systems where a new file has a name from the start."""
    if request.param == "named":
        monkeypatch.setattr(files, "_open_unnamed", lambda folder, mode: None)


@contextmanager
def size_limit(size):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_write_that_runs_out_of_room_leaves_the_old_file_and_the_fit(kind, fit, tmp_path, staging):
    write = WRITERS[kind]
    path = write(fit, tmp_path / "file")
    before = contents(tmp_path)
    with pytest.raises(OSError, match="too large"), size_limit(len(before["file"]) // 2):
        write(fit, path)
    assert contents(tmp_path) == before
    assert_same_draws(cz.load(fit.save(tmp_path / "elsewhere.nc")), fit)


def test_so_does_a_checkpoint(fit, tmp_path):
    path = tmp_path / "fit.nc"
    quiet_fit(fit.model, **SHORT | {"draws": 4}, checkpoint=path)
    before = contents(tmp_path)
    with pytest.raises(OSError, match="too large"), size_limit(5000):
        quiet_fit(fit.model, **SHORT, checkpoint=path)
    assert contents(tmp_path) == before
    assert_same_draws(quiet_fit(fit.model, **SHORT, checkpoint=path), fit)


def test_so_does_a_calibrations_log(tmp_path):
    path = tmp_path / "log.jsonl"
    options = {"draws": 39, "tune": 5, "random_seed": 0, "progressbar": False, "checkpoint": path}
    cz.calibrate(SMALL_MODELS["mnl"](), replications=2, **options)
    before = contents(tmp_path)
    with pytest.raises(OSError, match="too large"), size_limit(len(before["log.jsonl"]) + 9):
        cz.calibrate(SMALL_MODELS["mnl"](), replications=3, **options)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_written_again_keeps_its_permissions_and_its_links(fit, tmp_path, staging, mode):
    path = fit.save(tmp_path / "fit.nc")
    path.chmod(mode)
    (tmp_path / "link.nc").symlink_to(path)
    fit.save(tmp_path / "link.nc")
    assert stat.S_IMODE(path.stat().st_mode) == mode
    assert (tmp_path / "link.nc").is_symlink()


def test_writers_at_once_never_mix_their_files(tmp_path, staging):
    path = tmp_path / "file"
    versions = [bytes([number]) * 200_000 for number in range(4)]
    files.write_whole(path, versions[0])
    writers = [
        threading.Thread(target=lambda own=own: [files.write_whole(path, own) for _ in range(10)])
        for own in versions
    ]
    for writer in writers:
        writer.start()
    while any(writer.is_alive() for writer in writers):
        assert path.read_bytes() in versions
    assert list(contents(tmp_path)) == ["file"]


@pytest.mark.skipif(not hasattr(os, "O_TMPFILE"), reason="only Linux has files without a name")
def test_a_kill_in_mid_write_leaves_no_stray_file(tmp_path):
    files.write_whole(tmp_path / "file", b"old")
    child = os.fork()
    if not child:
        os.fsync = lambda descriptor: os.kill(os.getpid(), signal.SIGKILL)
        try:
            files.write_whole(tmp_path / "file", b"new")
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    assert contents(tmp_path) == {"file": b"old"}


def test_the_commands_folder_never_holds_parts_of_two_runs(tmp_path, monkeypatch, capsys):
    folder = tmp_path / "out"
    other_run = MODEL_FILE.replace("random_seed = 0", "random_seed = 1")
    run_command(tmp_path, MODEL_FILE)
    before = contents(folder)
    with size_limit(len(before["fit.nc"]) // 2):
        assert run_command(tmp_path, other_run) == 1
    assert contents(folder) == before

    monkeypatch.setattr(cz.Fit, "report", lambda *given, **options: 1 / 0)
    assert run_command(tmp_path, other_run) == 1
    assert "The fit is saved" in capsys.readouterr().err
    assert all(contents(folder)[name] != content for name, content in before.items())


@pytest.mark.skipif(not files.OPEN_FILES.is_dir(), reason="Open files cannot be listed")
@pytest.mark.parametrize("is_held", [False, True])
def test_a_checkpoint_is_replaced_under_windows_rules(is_held, fit, tmp_path, monkeypatch, staging):
    """Windows neither moves nor replaces a file that is open. Another program may hold it for a moment, or for good."""
    path = tmp_path / "fit.nc"
    replace, strangers = Path.replace, [True] * 2

    def as_on_windows(source, target):
        ours = {os.path.realpath(link) for link in files.OPEN_FILES.iterdir()}
        if ours & {str(source), str(target)} or (
            target.exists() and (is_held or (strangers and strangers.pop()))
        ):
            raise PermissionError(13, "The file is in use")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(files, "PAUSE", 0)
    quiet_fit(fit.model, **SHORT | {"draws": 4}, checkpoint=path)
    before = contents(tmp_path)
    if is_held:
        with pytest.raises(OSError, match="another program has it open"):
            quiet_fit(fit.model, **SHORT, checkpoint=path, checkpoint_every=4)
        assert contents(tmp_path) == before
    else:
        quiet_fit(fit.model, **SHORT, checkpoint=path, checkpoint_every=4)
        assert cz.load(path).idata.posterior.sizes["draw"] == SHORT["draws"]
