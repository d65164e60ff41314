"""From a model and keywords, or from a job file and flags, to a valid job."""

from pathlib import Path

from jaxworm.errors import InputError
from jaxworm.inputs.job_file import read_job_file
from jaxworm.job import Job, job_of
from jaxworm.keys import Values, override
from jaxworm.model import Model, keywords_of


def from_keywords(task: str, model: Model, keywords: Values) -> Job:
    """The job of a Python call."""
    if not isinstance(model, Model):
        raise InputError(f"model is a {type(model).__name__}. Give a jaxworm.Model.")
    return job_of(task, keywords_of(model), keywords)


def from_flags(task: str, file: Path | None, flags: Values) -> Job:
    """The job of a command line, whose flags override its file."""
    return Job.from_dict(override(read_job_file(file) if file else {}, flags), task)
