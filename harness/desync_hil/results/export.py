"""A stored run for other tools: what was on the air as pcap, and the samples as CSV."""

import csv
import heapq
import io
import struct
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import BinaryIO, NamedTuple

from desync_hil.errors import InputError
from desync_hil.escape import escape
from desync_hil.experiment.observation import Observation
from desync_hil.results.run import Run, Sampled, cell_in
from desync_hil.results.traffic import read_log
from desync_hil.wire import air, commands, framing, messages, ticks
from desync_hil.wire.commands import Transmit
from desync_hil.wire.messages import CurrentSettings, Heard, Hello, Message, Transmitted
from desync_hil.wire.settings import Role

# Microsecond pcap of link type IEEE802_15_4_TAP, whose header carries RSSI and channel.
_PCAP_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 0xFFFF, 283)
_TAP = struct.Struct("<xxH HHB3x HHf HHH2x")
_FCS_TYPE, _SIGNAL, _CHANNEL = 0, 1, 3
_RSSI_OFFSET = -45  # the CC2420's, in dB
_SLIP = 2.0  # seconds by which a mote's clock may leave the host's before it counts as set anew

_COLUMNS = (
    "testbed", "emulated", "seed", "cell", "algorithm", "nodes", "alpha", "threshold", "period",
    "trial", "mote", "k", "k_in_log", "deadline", "untrue", "label", "firmware",
)  # fmt: skip


class Frame(NamedTuple):
    seconds: float  # of rack time
    channel: int
    heard: Heard


def write_pcap(folder: Path, run: Run, file: BinaryIO) -> int:
    """Write the frames that a run had on the air as pcap, and return how many there were."""
    start = datetime.fromisoformat(run.started).timestamp()
    file.write(_PCAP_HEADER)
    count = 0
    for frame in radio_frames(folder):
        heard = frame.heard
        signal = _SIGNAL, 4, heard.rssi + _RSSI_OFFSET
        data = _TAP.pack(_TAP.size, _FCS_TYPE, 1, 1, *signal, _CHANNEL, 3, frame.channel)
        data += _with_fcs(heard)
        stamp = divmod(round((start + frame.seconds) * 1e6), 10**6)
        file.write(struct.pack("<IIII", *stamp, len(data), len(data)) + data)
        count += 1
    return count


def _with_fcs(heard: Heard) -> bytes:
    """Return a frame with an FCS. The radio says only whether that was right, so a right or a wrong
    one is made for it.
    """
    return heard.frame + air.fcs(heard.frame) if heard.intact else air.with_bad_fcs(heard.frame)


def radio_frames(folder: Path) -> Iterator[Frame]:
    """What the base station heard and sent, whichever mote that was at the time.

    Each xdist worker has a rack and a clock of its own, so their captures follow one another.
    """
    logs = sorted((folder / "serial").glob("**/mote-*.log"))
    if not logs:
        raise InputError(f"there is nothing to capture: {folder / 'serial'} holds no serial logs")
    end = 0.0
    for rack in sorted({log.parent for log in logs}):
        before = end
        for frame in heapq.merge(*(_heard_as_base(log) for log in logs if log.parent == rack)):
            end = max(end, before + frame.seconds)
            yield frame._replace(seconds=before + frame.seconds)


def _heard_as_base(log: Path) -> Iterator[Frame]:
    """Yield the frames in one mote's log from the times at which it was the base station.

    They are dated by the mote's clock, which is tied to the host's at each configuration and jump.
    """
    channel: int | None = None  # None while it is not the base station
    last: Frame | None = None
    for arrival, message in _with_own_frames(_messages(log)):
        if isinstance(message, CurrentSettings):
            settings, last = message.settings, None
            channel = settings.channel if settings.role == Role.BASE else None
        elif isinstance(message, Hello) and not message.token:
            channel = None
        elif isinstance(message, Heard) and channel is not None:
            seconds = arrival
            if last:
                if message == last.heard:  # the serial line repeated it
                    continue
                step = ticks.between(last.heard.sfd, message.sfd) / ticks.TICKS_PER_SECOND
                if step >= 0 and abs(last.seconds + step - arrival) < _SLIP:
                    seconds = last.seconds + step
            last = Frame(seconds, channel, message)
            yield last


def _with_own_frames(
    traffic: Iterator[tuple[float, Message | Transmit]],
) -> Iterator[tuple[float, Message]]:
    """What the base station transmits is given as if it had been heard, at full strength."""
    order: Transmit | None = None
    reported = None
    for arrival, message in traffic:
        if isinstance(message, Transmit):
            order = message
        elif not isinstance(message, Transmitted):
            yield arrival, message
        elif order and order.number == message.number and reported != message[2:]:
            reported = message[2:]  # a repeated command has it said again
            frame = order.frame[:-2] if order.raw else order.frame
            is_intact = not order.raw or order.frame == frame + air.fcs(frame)
            quality = 0x80 if is_intact else 0
            span = (message.last_sfd - message.first_sfd) % ticks.WRAP
            for index in range(message.frames):
                sfd = message.first_sfd + span * index // max(message.frames - 1, 1)
                heard = Heard(index, 0, sfd % ticks.WRAP, -_RSSI_OFFSET, quality, frame)
                yield arrival, heard


def _messages(log: Path) -> Iterator[tuple[float, Message | Transmit]]:
    decoders = {False: framing.Decoder(), True: framing.Decoder()}
    for seconds, to_mote, data in read_log(log):
        decode = commands.decode_transmit if to_mote else messages.decode
        for packet in decoders[to_mote].feed(data):
            if isinstance(packet, framing.Packet) and (message := decode(packet)):
                yield seconds, message


def write_csv(run: Run, file: BinaryIO) -> int:
    """Write a row for each node, trial and threshold, and return the number of rows."""
    header = run.header
    about = _as_text(escape(run.name)), int(header.emulated), header.seed
    text = io.TextIOWrapper(file, "utf-8", newline="")
    writer = csv.writer(text)
    writer.writerow(_COLUMNS)
    count = 0
    for subject, samples in run.samples.items():
        cell = cell_in(subject)
        settings = str(subject), cell.algorithm, cell.nodes, cell.alpha, cell.threshold, cell.period
        build = [_as_text(escape(name)) for name in (header.label or "", _firmware(run, subject))]
        for trial, sample in enumerate(samples, 1):
            for mote, k, logged in zip(sample.motes, sample.k, sample.k_in_log, strict=True):
                outcome = mote, k, logged, sample.deadline, int(mote in sample.untrue)
                writer.writerow([*about, *settings, trial, *outcome, *build])
                count += 1
    text.detach()
    return count


def _firmware(run: Run, subject: Sampled) -> str:
    """The images that the trials ran on. Two builds often share a path, so each has its hash."""
    names = {}
    if isinstance(subject, Observation) and subject.images:
        flashed = (image for image in run.images.listed if image.sha256 in subject.images)
        names = {image.sha256: image.name for image in flashed}
    elif run.header.firmware:
        names = {run.header.firmware.sha256: run.header.firmware.name}
    return ", ".join(f"{name} ({sha256[:8]})" for sha256, name in names.items())


def _as_text(value: str) -> str:
    """Put an apostrophe before a field that starts like a formula, so that no spreadsheet
    runs it.
    """
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
