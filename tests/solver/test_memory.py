"""The limits that containers and Slurm set."""

import pytest

from savfem.memory import cgroup_limits, memory_limit, require_memory

JOB = "system.slice/slurmstepd.scope/job_7"


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (f"0::/{JOB}/step_0/task_0\n", {f"{JOB}/memory.max": "4000\n", f"{JOB}/step_0/memory.max": "max\n"}),
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n",
            {
                "memory/memory.limit_in_bytes": "9223372036854771712\n",
                "memory/slurm/job_7/memory.limit_in_bytes": "4000\n",
                "memory/other/memory.limit_in_bytes": "1\n",
            },
        ),
        ("0::/docker/hidden\n", {"memory.max": "4000\n"}),
    ],
    ids=["Slurm, version 2", "Slurm, version 1", "a container"],
)
def test_the_limit_of_an_enclosing_control_group_counts(groups, files, tmp_path):
    texts = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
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
