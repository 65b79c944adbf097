"""The limits that containers and Slurm set."""

import pytest

from savfem.memory import cgroup_limits, memory_limit, require_memory

JOB = "system.slice/slurmstepd.scope/job_7"
V1, V2 = "memory.limit_in_bytes", "memory.max"
# What /proc/self/cgroup says; the topmost group that is mounted, and where; and the files under that.
LAYOUTS = {
    "Slurm, version 2": (
        f"0::/{JOB}/step_0/task_0\n",
        ("/", "/sys/fs/cgroup"),
        {f"{JOB}/{V2}": "4000\n", f"{JOB}/step_0/{V2}": "max\n"},
    ),
    "Slurm, version 1": (
        "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n",
        ("/", "/sys/fs/cgroup/memory"),
        {V1: "9223372036854771712\n", f"slurm/job_7/{V1}": "4000\n", f"other/{V1}": "1\n"},
    ),
    "mounted elsewhere, with another controller": (
        "4:cpuset,memory:/slurm/job_7\n",
        ("/", "/cgroup/cpuset,memory"),
        {f"slurm/job_7/{V1}": "4000\n"},
    ),
    "a container": ("0::/docker/hidden\n", ("/", "/sys/fs/cgroup"), {V2: "4000\n"}),
    "Slurm in a container": (
        "4:memory:/docker/a/slurm/job_7\n",
        ("/docker/a", "/sys/fs/cgroup/memory"),
        {V1: "9000\n", f"slurm/job_7/{V1}": "4000\n"},
    ),
}


@pytest.mark.parametrize(("groups", "mount", "files"), LAYOUTS.values(), ids=LAYOUTS)
def test_the_limit_of_an_enclosing_control_group_counts(groups, mount, files, tmp_path):
    (top, place), kind = mount, "cgroup2" if groups.startswith("0::") else "cgroup"
    mounts = f"22 1 8:1 / / rw - ext4 /dev/sda1 rw\n31 22 0:26 {top} {place} rw shared:9 - {kind} cgroup rw\n"
    texts = {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
    texts |= {f"{place[1:]}/{name}": text for name, text in files.items()}
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert min(cgroup_limits(tmp_path)) == 4000


@pytest.mark.parametrize("job", [{"MEM_PER_NODE": "200"}, {"MEM_PER_CPU": "50", "CPUS_ON_NODE": "4"}])
def test_the_ranks_on_a_machine_share_what_slurm_grants(job, monkeypatch):
    for name, value in job.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert memory_limit() == 200 * 2**20
    require_memory(1e8, "a run", "Ask for more.")
    with pytest.raises(ValueError, match=r"0\.0524 GB for each of the 4 ranks.* ask Slurm"):
        require_memory(1e6, "a run", "Ask for more.", sharers=4)  # the program itself does not fit
