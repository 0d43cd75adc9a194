"""What uhubctl 2.5 prints and returns, for the hubs in hubs.json in the current folder.

Each hub there has a number of `ports`, and may have a `fault`: "forbidden" has no udev rule,
"refuses" fails its requests, and "old kernel" switches a port on again unless -r holds it off.
`wired` gives a port a command, which is run with "on" or "off" after it.
"""

import getopt
import json
import subprocess
import sys
from pathlib import Path

STATE = Path("hubs.json")


def show(title, name, hub, ports):
    print(f"{title} status for hub {name} [2109:2817 A Hub, USB 2.10, {hub['ports']} ports, ppps]")
    for port in ports:
        powered = "0103 power enable connect [0403:6010 FTDI power off board]"
        print(f"  Port {port}: {'0000 off' if port in hub.get('off', []) else powered}")


def switch(hub, port, action, repeats):
    if hub.get("fault") == "refuses":
        print("Failed to control port power!\n: Broken pipe", file=sys.stderr)
    elif action == "on" or hub.get("fault") != "old kernel" or repeats >= 10:
        hub["off"] = [each for each in hub.get("off", []) if each != port]
        hub["off"] += [port] * (action == "off")
        hub.setdefault("switched", []).append([port, action])
        if command := hub.get("wired", {}).get(str(port)):
            subprocess.run([*command, action], check=True)


def main(options):
    hubs, location = json.loads(STATE.read_text()), options.get("-l")
    if not 1 <= (wanted := int(options.get("-p", 1))) <= 14:
        sys.exit(f"Bad port spec {wanted}-{wanted}, port numbers must be from 1 to 14")
    usable = {name: hub for name, hub in hubs.items() if hub.get("fault") != "forbidden"}
    if not (chosen := {name: hub for name, hub in usable.items() if location in (None, name)}):
        if usable != hubs:
            print("There were permission problems while accessing USB.", file=sys.stderr)
        sys.exit(f"No compatible devices detected{f' at location {location}' * bool(location)}!")
    for name, hub in chosen.items():
        ports = [n for n in range(1, hub["ports"] + 1) if "-p" not in options or n == wanted]
        show("Current", name, hub, ports)
        if action := options.get("-a"):
            for port in ports:
                if (port in hub.get("off", [])) == (action == "on"):
                    switch(hub, port, action, int(options.get("-r", 1)))
            print(f"Sent power {action} request")
            show("New", name, hub, ports)
    STATE.write_text(json.dumps(hubs))


if __name__ == "__main__":
    main(dict(getopt.getopt(sys.argv[1:], "l:p:a:r:")[0]))
