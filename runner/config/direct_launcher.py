"""Run the jobs of a serial sweep without making a Hydra config for each of them a second time.

A job runs from the config that was checked when the sweep was planned. Hydra's serial launcher would compose that
config again and copy it several times, which takes longer than a small job. It is therefore used only if the sweep asks
for something that it provides, such as a callback or a log file.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hydra.core.utils import JobReturn, JobStatus
from omegaconf import DictConfig, OmegaConf


def needs_hydra_launcher(config: DictConfig) -> bool:
    """Return whether a config chooses a launcher other than the serial one, or asks Hydra to act around each job."""
    section = config.hydra
    if not section.launcher._target_.endswith("BasicLauncher"):
        return True
    settings = OmegaConf.to_container(section)  # not resolved, so that any ${…} counts as a request
    assert isinstance(settings, dict)
    for key in ("hydra_logging", "job_logging"):
        if settings[key] is None or settings[key].get("root") is not None:  # None selects Hydra's default logging
            return True
    job = settings["job"]
    requests = [settings["callbacks"], settings["verbose"], job["chdir"], job["env_set"], job["env_copy"]]
    return any(requests) or settings["output_subdir"] is not None


@dataclass
class DirectLauncher:
    """This calls `run_job` with the number of each job in turn. It can take the place of Hydra's serial launcher."""

    run_job: Callable[[int], None]

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> Sequence[JobReturn]:
        """Run one job for each list of overrides. As in Hydra, a job's exception is returned as its result."""
        results = []
        for number in range(initial_job_idx, initial_job_idx + len(job_overrides)):
            result = JobReturn(status=JobStatus.COMPLETED)
            try:
                self.run_job(number)
            except Exception as error:
                result.status, result.return_value = JobStatus.FAILED, error
            results.append(result)
        return results
