"""The demo natively, in the container, in Apptainer and through Slurm. `.ci/services` sets the stage, as root."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

from support import restmap

SERVICES = Path(os.environ["RESTMAP_SERVICES"])
STUDY = ["--subjects", "4", "--voxel-size", "8", "--frames", "140"]
GROUP = ["--groups", "patient", "control", "--paired", "ses=2,1"]
ENVIRONMENT = {
    "ENGINE": "podman --runtime runc",
    "RUN_FLAGS": "--ulimit nofile=1024:1024 --ulimit nproc=1024:1024 --read-only-tmpfs=false",
    "RUN_AS": "1234:1234",
    "PATH": f"{SERVICES / 'bin'}:{os.environ['PATH']}",
}


def call(*command):
    done = subprocess.run(list(map(str, command)), env={**os.environ, **ENVIRONMENT}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def results(folder):
    paths = [path for pattern in ("*.nii.gz", "*.tsv") for path in folder.rglob(pattern)]
    assert len(paths) > 300
    return {path.relative_to(folder): hash(path.read_bytes()) for path in paths}


@pytest.fixture(scope="module")
def scratch():
    """A folder that an ordinary user can reach, with the native demo in it."""
    mask = os.umask(0)
    folder = Path(tempfile.mkdtemp(dir="/tmp"))
    folder.chmod(0o777)
    restmap("demo", folder / "native", *STUDY)
    yield folder
    os.umask(mask)
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def sif(scratch):
    shell = shutil.copy(SERVICES / "shell.tar", scratch)
    arguments = ["--build-arg", "SHELL_BOOTSTRAP=docker-archive", "--build-arg", f"SHELL_IMAGE={shell}"]
    # A build's own test needs a root with every capability, so test_apptainer runs it as an ordinary user instead.
    call("scripts/build-sif", scratch / "restmap.sif", "--notest", *arguments)
    return scratch / "restmap.sif"


def test_the_descriptor_is_valid():
    assert call(Path(sys.executable).with_name("bosh"), "validate", "boutiques.json").strip().endswith("OK")


def test_the_container(scratch):
    (image,) = json.loads(call("podman", "image", "inspect", "restmap"))
    assert image["Size"] < 30e6 and image["Labels"]["org.opencontainers.image.title"] == "restmap"
    call("scripts/run-image", "demo", scratch / "container", *STUDY)
    assert results(scratch / "container") == results(scratch / "native")
    for level in (["participant"], ["group", *GROUP]):
        call("scripts/run-image", scratch / "native/bids", scratch / "mounted", *level)
    assert results(scratch / "mounted") == results(scratch / "native/restmap")


@pytest.mark.parametrize(("stop", "code"), [(["kill", "--signal", "INT"], 130), (["stop", "--time", "20"], 143)])
def test_a_signal_ends_process_1_and_the_next_call_goes_on(scratch, stop, code):
    output = scratch / f"stopped-{code}"
    name = f"restmap-{os.getpid()}-{code}"
    command = ["scripts/run-image", scratch / "native/bids", output, "participant", "--nprocs", "1"]
    environment = {**os.environ, **ENVIRONMENT, "RUN_FLAGS": f"{ENVIRONMENT['RUN_FLAGS']} --name {name}"}
    # So many repetitions keep it at work for far longer than the signal takes.
    slow = [*command, "--phase-control", "1000"]
    with subprocess.Popen(slow, env=environment, stderr=subprocess.PIPE, text=True) as running:
        assert "8 runs" in running.stderr.readline()
        call(*ENVIRONMENT["ENGINE"].split(), *stop, name)
        assert running.wait(20) == code
    assert "results and reports are in" in call(*command, "--participant-label", "01")


def launch(folder, *flags):
    """Runs the descriptor in a folder on files that lie outside it, and so have to be mounted."""
    folder.mkdir()
    recipe = folder.with_suffix(".toml")
    recipe.write_text('name = "mine"\nsmooth_fwhm_mm = 0')
    bids = folder.parent / "native/bids"
    invocation = {
        "bids_dir": str(bids),
        "output_dir": str(folder / "out"),
        "analysis_level": "participant",
        "participant_label": ["01"],
        "pipeline_files": [str(recipe)],
        "seed": ["PCC"],
        "seed_files": [str(bids / "sourcedata/truth/group_effect.nii.gz")],
        "atlas_files": [str(bids / "sourcedata/truth/session_effect.nii.gz")],
    }
    bosh = [Path(sys.executable).with_name("bosh"), "exec", "launch", "--no-pull", "--skip-data-collection", *flags]
    descriptor = Path("boutiques.json").resolve()
    call(
        "env",
        "--chdir",
        folder,
        f"PATH={folder.parent / 'bin'}:{ENVIRONMENT['PATH']}",
        *bosh,
        descriptor,
        json.dumps(invocation),
    )
    for part in ("seed-PCC", "seed-groupEffect", "atlas-sessionEffect"):
        assert any("mine" in path.name for path in (folder / "out").rglob(f"*{part}*")), part


def test_the_descriptor_runs_in_its_image(scratch):
    call("scripts/build-boutiques-image", "--pull=never", "--build-arg", "SHELL_IMAGE=localhost/restmap-shell-stand-in")
    docker = scratch / "bin/docker"
    docker.parent.mkdir()
    engine = ENVIRONMENT["ENGINE"]
    run = f"{engine} run --network none {ENVIRONMENT['RUN_FLAGS']}"
    docker.write_text(f'#!/bin/sh\n[ "$1" = run ] || exec {engine} "$@"\nshift\nexec {run} "$@"\n')
    docker.chmod(0o755)
    launch(scratch / "bosh-docker")


def test_the_descriptor_runs_in_apptainer(scratch, sif):
    launch(scratch / "bosh-apptainer", "--force-apptainer", "--imagepath", sif)


def test_apptainer(scratch, sif):
    assert "resting-state" in call("apptainer", "run-help", sif) and "restmap 0." in call("apptainer", "test", sif)
    call("scripts/run-sif", sif, "demo", scratch / "apptainer", *STUDY)
    assert results(scratch / "apptainer") == results(scratch / "native")


@pytest.fixture(scope="module")
def slurm(scratch):
    """One node on the loopback address, with arrays of at most three tasks."""
    state, host = scratch / "slurm", socket.gethostname().split(".")[0]
    for name in ("ctld", "d"):
        (state / name).mkdir(parents=True, mode=0o755)
    key = state / "munge.key"
    key.write_bytes(os.urandom(128))
    key.chmod(0o600)
    (state / "slurm.conf").write_text(f"""
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={state}/munge.socket
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=sched_interval=1,batch_sched_delay=0
MaxArraySize=3
StateSaveLocation={state}/ctld
SlurmdSpoolDir={state}/d
SlurmctldPidFile={state}/ctld.pid
SlurmdPidFile={state}/d.pid
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=short Nodes={host} Default=YES State=UP
""")
    os.environ["SLURM_CONF"] = str(state / "slurm.conf")
    files = [f"--{name}={state}/munge.{name.split('-')[0]}" for name in ("key-file", "socket", "pid-file", "seed-file")]
    daemons = []
    for command in (["munged", "--foreground", "--force", *files], ["slurmctld", "-D"], ["slurmd", "-D"]):
        daemons.append(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
        time.sleep(1)
    wait_until(lambda: "idle" in call("sinfo"))
    yield
    for daemon in reversed(daemons):
        daemon.terminate()
        daemon.wait(30)


def wait_until(test):
    deadline = time.monotonic() + 300
    while not test():
        assert time.monotonic() < deadline, call("squeue")
        time.sleep(0.5)


def drained():
    return call("squeue", "--noheader") == ""


def test_slurm(scratch, slurm):
    output = scratch / 'it\'s "my" 100%j $HOME'
    submit = [os.environ["RESTMAP"], "slurm", scratch / "native/bids", output, *GROUP]
    assert "none was submitted" in call(*submit, "--", "--test-only")
    first = call(*submit, "--", "--hold", "--partition=short", "--mem-per-cpu=600", "-J", "mine", "-d", "singleton")
    assert "2 tasks of up to 2 participants" in first and "group job" in first
    assert "nothing to submit" in call(*submit)
    call("scontrol", "release", ",".join(set(call("squeue", "--noheader", "--format=%F").split())))
    wait_until(drained)
    assert results(output) == results(scratch / "native/restmap")
    assert "nothing to submit" in call(*submit)
    shutil.rmtree(output / "sub-03")
    assert "1 task of up to 1 participant" in call(*submit)
    wait_until(drained)
    assert results(output) == results(scratch / "native/restmap")


def test_the_group_job_of_a_resubmission_runs_although_a_task_of_the_first_array_failed(scratch, slurm):
    output = scratch / "resubmitted"
    submit = [os.environ["RESTMAP"], "slurm", scratch / "native/bids", output, *GROUP]
    array = call(*submit, "--no-group", "--", "--hold").split("submitted the array ")[1].split(":")[0]
    call("scancel", f"{array}_0")
    assert "group job" in call(*submit)
    call("scontrol", "release", f"{array}_1")
    wait_until(drained)
    assert results(output) == results(scratch / "native/restmap")


def test_a_resubmission_with_other_settings_has_the_last_word(scratch, slurm):
    output = scratch / "corrected"
    submit = [os.environ["RESTMAP"], "slurm", scratch / "native/bids", output, "--measures", "falff"]
    first = call(*submit, "--no-group", "--smooth-fwhm", "9", "--", "--hold")
    array = first.split("submitted the array ")[1].split(":")[0]
    assert f"scancel {array}" in call(*submit, "--smooth-fwhm", "12")
    assert "nothing to submit" in call(*submit, "--smooth-fwhm", "12")
    assert f"afterany:{array}" in call("squeue", "--noheader", "--format=%E")
    call("scontrol", "release", array)
    wait_until(drained)
    sidecar = json.loads(next(output.glob("group/*meas-mfalff_stat-t_*.json")).read_text())
    assert sidecar["Settings"]["default"]["smooth_fwhm_mm"] == 12


def test_slurm_inside_the_image(scratch, slurm, sif):
    output = scratch / "in, the: image"
    call(os.environ["RESTMAP"], "slurm", scratch / "native/bids", output, *GROUP, "--sif", sif)
    wait_until(drained)
    logs = [path.read_text() for path in output.rglob("*.log")]
    assert (output / "group.html").exists(), logs
    assert results(output) == results(scratch / "native/restmap")
