"""The firing times of stored trials, which are read from the journals only when they are wanted."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from desync_hil.experiment.result import Firings
from desync_hil.experiment.trial import Sample
from desync_hil.results.journal import journals, read_records
from desync_hil.results.records import AnyTrial, Sampled


def trials_in(folder: Path) -> Iterator[tuple[Sampled, Sample, dict[int, list[float]]]]:
    """Each stored sample, with what it counts for and its trial's fires by mote id."""
    for path in journals(folder):
        for _, record in read_records(path):
            if isinstance(record, AnyTrial):
                for subject, sample in record.by_subject():
                    yield subject, sample, record.fires


def stored_firings(folder: Path, subject: Sampled, samples: Sequence[Sample]) -> Firings:
    found = {sample: fires for each, sample, fires in trials_in(folder) if each == subject}
    return [found[sample] for sample in samples]
