"""`python -m desync_hil` is the desync-hil command."""

from desync_hil.cli import main

raise SystemExit(main())
