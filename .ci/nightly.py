"""Another name for `desync-hil nightly`, which existing cron lines and workflows may use."""

import sys

from desync_hil.cli.nightly import main
from desync_hil.cli.output import guarded

if __name__ == "__main__":
    sys.exit(guarded(lambda: main(sys.argv[1:])))
