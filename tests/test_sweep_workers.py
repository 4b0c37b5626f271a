"""A sweep's local workers and its locks: nothing around them changes a row, or hides a cause."""

import _thread
import enum
import errno
import os
import signal
import subprocess
import sys
import threading
import zipfile
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from textwrap import dedent

import numpy as np
import pytest

import coopmec_fast as cm
from coopmec_fast._methods.settings import checked_settings
from coopmec_fast._studies.sweeps import dispatch, jobs, run
from coopmec_fast._studies.sweeps.checkpoint import locked
from coopmec_fast._studies.sweeps.processes import ProcessPool
from coopmec_fast._support import arguments

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and POSIX signals")


@pytest.fixture
def in_processes(monkeypatch):
    """Even a small sweep starts workers."""
    monkeypatch.setattr(dispatch, "_WORTH_PROCESSES_S", 0)


def energies(**keywords):
    return cm.sweep(drops=6, **keywords)["energy_j"].tolist()


def test_a_keyword_that_cannot_be_sent_works_with_workers(in_processes):
    shape = enum.Enum("Shape", {"RING": "ring"}, type=str)
    for keywords in ({"channel_gain": lambda m: 1e-4 * m**-3.5}, {"topology": shape.RING}):
        expected = [cm.solve(cm.paper_scenario(seed, **keywords)).energy_j for seed in range(6)]
        assert energies(workers=2, **keywords) == expected


def test_workers_ignore_the_current_folder_and_whatever_prints(in_processes, tmp_path, monkeypatch):
    expected, site = energies(workers=1), tmp_path / "site"
    for name in ("signal", "random", "pickle", "numpy", "coopmec_fast", "sitecustomize"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('imported by mistake')")
    site.mkdir()
    (site / "sitecustomize.py").write_text(
        "import os, sys\nprint('Welcome', end='', flush=True)\nprint('buffered')\n"
        "sys.addaudithook(lambda event, _: event == 'pickle.find_class' and os.write(1, b'hi'))"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", ["", str(tmp_path), *sys.path])
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([".", str(site)]))
    assert energies(workers=2) == expected


@pytest.mark.parametrize(
    ("code", "kind", "cause"),
    [
        ("1 / 0", ZeroDivisionError, "division by zero"),
        ("class Odd(Exception): pass\nraise Odd('its cause')", ChildProcessError, "Odd: its cause"),
        ("import os; os.write(2, b'no room'); os._exit(7)", ChildProcessError, "(?s)7.*no room"),
        pytest.param(
            "import os; os.kill(os.getpid(), 15)", ChildProcessError, "signal 15", marks=posix_only
        ),
    ],
)
def test_a_workers_failure_is_reported_with_its_cause(code, kind, cause):
    with ProcessPool(1) as pool, pytest.raises(kind, match=cause):
        pool.submit(exec, code, {}).result()


def test_a_worker_that_cannot_start_says_why(in_processes, tmp_path, monkeypatch):
    (tmp_path / "numpy.py").write_text("raise ImportError('this NumPy is broken')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ChildProcessError, match="this NumPy is broken"):
        energies(workers=2)


def test_an_executor_with_another_release_is_refused(monkeypatch):
    monkeypatch.setattr(jobs, "VERSION", "0.0.9")
    with ThreadPoolExecutor(1) as pool, pytest.raises(ConnectionError, match="coopmec_fast 0.0.9"):
        energies(executor=pool)


def test_ctrl_c_ends_a_wait_even_where_it_cannot_break_into_one():
    """`interrupt_main` only sets a flag, as Ctrl-C does on Windows."""
    future = Future()
    rescue = threading.Timer(20, future.set_exception, [RuntimeError("the wait went on")])

    class Stuck(Executor):
        def submit(self, *_):
            threading.Timer(0.2, _thread.interrupt_main).start()
            rescue.start()
            return future

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            cm.sweep(executor=Stuck())
    finally:
        rescue.cancel()
        signal.signal(signal.SIGINT, before)
    assert future.cancelled()


@pytest.mark.parametrize("file", [{"output": "t.csv"}, {"training_data": "d.npz"}])
def test_a_second_sweep_is_kept_out_also_in_the_same_process(file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failures = []

    class Meddler(ThreadPoolExecutor):
        def submit(self, *call):
            for path in tmp_path.iterdir():
                with suppress(PermissionError):  # Windows keeps readers out of a lock file.
                    path.read_bytes()  # This would release a POSIX record lock.
            with pytest.raises(ValueError, match="being written by another sweep"):
                cm.sweep(**file)
            code = f"import coopmec_fast as cm; cm.sweep(**{file})"
            failures.append(subprocess.run([sys.executable, "-c", code], capture_output=True))
            return super().submit(*call)

    with Meddler(1) as pool:
        cm.sweep(executor=pool, **file)
    assert b"being written by another sweep" in failures[0].stderr
    assert cm.sweep(**file)["status"].tolist() == ["optimal"]


@posix_only
def test_a_forked_child_does_not_keep_the_lock_of_a_killed_sweep(tmp_path):
    code = """
        import os, pathlib, sys
        from coopmec_fast._studies.sweeps.checkpoint import locked
        lock = locked(pathlib.Path(sys.argv[1]))
        lock.__enter__()
        if not os.fork():
            print(flush=True)
            sys.stdin.read()
        os._exit(0)
    """
    command = [sys.executable, "-c", dedent(code), tmp_path / "t.csv"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        parent.wait()
        assert len(cm.sweep(output=tmp_path / "t.csv")["seed"]) == 1


def test_a_lock_also_holds_against_a_link_to_its_file_and_leaves_nothing_behind(tmp_path):
    path = tmp_path / "t.csv"
    with locked(path), pytest.raises(ValueError, match="t.csv is being written by another sweep"):
        if os.name == "posix":
            (tmp_path / "also-t.csv").symlink_to(path)
        cm.sweep(output=next(tmp_path.glob("also*"), path))
    cm.sweep(output=path, training_data=tmp_path / "d.npz")
    assert {file.name for file in tmp_path.glob("[td].*")} == {"t.csv", "t.csv.json", "d.npz"}


@posix_only
def test_a_file_system_without_locks_gives_a_warning(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", flock)
    with pytest.warns(cm.InputWarning, match=r"t.csv cannot be locked \(No locks") as caught:
        assert energies(output=tmp_path / "t.csv") == energies()
    assert caught[0].filename == __file__


@posix_only
@pytest.mark.parametrize(
    ("flag", "file", "named"),
    [("-o", "t.csv", "t.csv"), ("--training-data", "d.npz", "d.npz.part")],
)
def test_a_failed_write_names_its_file_and_the_sweep_resumes(flag, file, named, tmp_path):
    code = """
        import resource, sys
        from coopmec_fast._cli.main import main
        resource.setrlimit(resource.RLIMIT_FSIZE, (600, 600))
        sys.exit(main())
    """
    command = [
        sys.executable,
        "-B",
        "-c",
        dedent(code),
        "sweep",
        "--drops=6",
        "--quiet",
        flag,
        file,
    ]
    child = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert child.returncode
    assert child.stderr == f"coopmec: error: {named}: {os.strerror(errno.EFBIG)}\n"
    keyword = "output" if flag == "-o" else "training_data"
    assert energies(**{keyword: tmp_path / file}) == energies()


@pytest.mark.skipif(sys.platform != "linux", reason="needs an affinity mask")
def test_only_the_cores_that_the_process_may_use_are_counted():
    code = (
        "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])\n"
        "from coopmec_fast._native import cores; assert cores() == 1"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("omp", [None, "64"])
def test_a_containers_cpu_quota_caps_workers_and_threads(omp, monkeypatch):
    """A host of 64 cores, of which the container may use three."""
    asked = []

    def on_this_machine(chunks, workers):
        asked.append(workers)
        return dispatch.on_this_machine(chunks, 1)

    monkeypatch.setattr(arguments, "cores", lambda: 3)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
    monkeypatch.setattr(os, "environ", {"OMP_NUM_THREADS": omp} if omp else {})
    monkeypatch.setattr(run, "on_this_machine", on_this_machine)
    energies()
    assert asked == [3]
    # With None the core counts for itself, and knows quotas too.
    assert checked_settings(1e-6, None, None).threads == (3 if omp else None)


def test_an_archive_that_is_not_whole_is_made_again(tmp_path):
    path = tmp_path / "d.npz"
    cm.sweep(drops=3, training_data=path)
    whole, arrays = path.read_bytes(), dict(np.load(path))
    with zipfile.ZipFile(path) as archive:
        place = archive.getinfo("slot_s.npy").header_offset + 300
    for damage in (
        lambda: path.write_bytes(whole[:place] + b"garbled" + whole[place + 7 :]),
        lambda: np.savez(path, **{k: v for k, v in arrays.items() if k != "slot_s"}),
        lambda: np.savez(path, **arrays | {"slot_s": arrays["slot_s"][:2]}),
    ):
        damage()
        with pytest.warns(cm.InputWarning, match="slot_s is missing or damaged"):
            cm.sweep(drops=3, training_data=path)
        assert path.read_bytes() == whole
    path.write_bytes(whole[:place])
    with pytest.raises(ValueError, match="is damaged"):
        cm.sweep(drops=3, training_data=path)
