"""What identifies a run, and whether an earlier one may be carried on."""

import platform
from datetime import UTC, datetime
from importlib import metadata

from desync_hil.errors import InputError
from desync_hil.results.entries import Firmware
from desync_hil.results.journal import holds
from desync_hil.results.records import FORMAT, ControlImage, SessionRecord, StoredTestbed
from desync_hil.runner.options import Options

_PACKAGES = ("desync-hil", "pytest", "numpy", "pyserial")


def describe(options: Options, seed: int, number: int = 0) -> SessionRecord:
    """The header of the session with this number."""
    image, control = options.image, options.control
    firmware = None
    if image:
        firmware = Firmware(name=image.name, sha256=image.sha256, build_id=f"{image.build_id:08x}")
    return SessionRecord(
        format=FORMAT,
        started=datetime.now(UTC).isoformat(timespec="seconds"),
        testbed=StoredTestbed(**options.testbed.as_data()),
        more_testbeds=tuple(StoredTestbed(**rack.as_data()) for rack in options.racks[1:]),
        emulated=options.emulated,
        firmware=firmware,
        label=options.label,
        control=ControlImage(name=control.name, sha256=control.sha256) if control else None,
        required=tuple(options.required),
        budget=options.budget,
        plan=options.plan.name,
        model=options.model,
        seed=seed,
        versions={"python": platform.python_version()}
        | {name: metadata.version(name) for name in _PACKAGES},
        number=number,
    )


def check_resumable(earlier: SessionRecord, now: SessionRecord) -> None:
    def image(header: SessionRecord) -> str:
        return f"sha256 {header.firmware.sha256[:16]}" if header.firmware else "none given"

    def kind(header: SessionRecord) -> str:
        return "emulated" if header.emulated else "physical"

    old = [testbed.model_dump(exclude_unset=True) for testbed in earlier.testbeds]
    new = [testbed.model_dump(exclude_unset=True) for testbed in now.testbeds]
    # Only what was stored is compared: a later version may fill in more defaults.
    changed = [
        key for a, b in zip(old, new, strict=False) for key in a if not holds(b.get(key), a[key])
    ]
    if len(old) != len(new):
        changed.append("the number of racks")
    if image(earlier) != image(now):
        problem = f"it tested another image ({image(earlier)}; this one is {image(now)})"
        if earlier.firmware:
            problem += ", which --testbed-firmware can name"
    elif changed:
        problem = f"it used another testbed (changed: {', '.join(changed)})"
    elif kind(earlier) != kind(now):
        problem = f"its rack was {kind(earlier)}, and this one is {kind(now)}"
    elif earlier.required != now.required:
        problem = f"--testbed-require was {','.join(earlier.required) or 'not given'}"
    elif earlier.seed != now.seed:
        problem = f"its seed is {earlier.seed}"
    else:
        return
    raise InputError(f"cannot resume that run: {problem}. Leave out --testbed-resume to start anew")
