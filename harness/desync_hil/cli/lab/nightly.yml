# Tests the rack every night. It needs a self-hosted runner on the computer that the rack is
# plugged into, with the testbed's name as a label and with desync-hil on its PATH.
name: nightly

on:
  schedule:
    - cron: "17 19 * * *"  # in UTC
  workflow_dispatch:

permissions:
  contents: read

# Runs wait for the rack. Without `queue`, a third run would cancel the one that waits.
concurrency:
  group: rack-lab1
  queue: max

jobs:
  rack:
    runs-on: [self-hosted, lab1]
    timeout-minutes: 960
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false

      # Add --testbed-firmware FILE to test your own build. A night that is stopped is resumed by
      # the next run. GitHub's own limit for a step cannot be set above six hours.
      - name: Run or resume the night
        id: night
        run: >-
          exec timeout --foreground --signal=INT 930m
          desync-hil nightly "$HOME/desync-hil-nights/lab1" --testbed=lab1

      # The step above gives the verdict. Only status 2, a run that cannot be read, fails this one.
      - name: Write the report and the job summary
        if: always() && steps.night.outputs.folder
        env:
          NIGHT: ${{ steps.night.outputs.folder }}
        run: |
          desync-hil report "$NIGHT" || test $? -ne 2
          desync-hil report "$NIGHT" --markdown >> "$GITHUB_STEP_SUMMARY" || test $? -ne 2

      - name: Keep the results
        if: always() && steps.night.outputs.folder
        uses: actions/upload-artifact@v7
        with:
          name: night-${{ github.run_number }}-${{ github.run_attempt }}
          path: |
            ${{ steps.night.outputs.folder }}
            !${{ steps.night.outputs.folder }}/serial
