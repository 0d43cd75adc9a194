"""The firing times of stored trials, which are read from the journals only when they are wanted."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from desync_hil.errors import InputError
from desync_hil.experiment.result import Firings
from desync_hil.experiment.trial import Sample
from desync_hil.results.journal import journals, read_journal
from desync_hil.results.run import TRIALS, Sampled, samples_in


def trials_in(folder: Path) -> Iterator[tuple[Sampled, Sample, dict[int, list[float]]]]:
    """Each stored sample, with what it counts for and its trial's fires by mote id."""
    for path in journals(folder):
        try:
            for record in read_journal(path):
                if record and record["type"] in TRIALS:
                    fires = {int(mote): times for mote, times in record.get("fires", {}).items()}
                    yield from ((subject, sample, fires) for subject, sample in samples_in(record))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None


def stored_firings(folder: Path, subject: Sampled, samples: Sequence[Sample]) -> Firings:
    found = {sample: fires for each, sample, fires in trials_in(folder) if each == subject}
    return [found[sample] for sample in samples]
