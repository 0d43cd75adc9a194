# Runs on the computer that the rack is plugged into. docs/guide/nightly.md explains the set-up.
name: nightly

on:
  schedule:
    - cron: "17 19 * * *"
  workflow_dispatch:
    inputs:
      testbed:
        description: The rack, which is also a label of its runner
        default: lab1
      plan:
        description: smoke, default, paper, night or a YAML file
        default: night

permissions:
  contents: read

# One run per rack. Without `queue`, a third run would cancel the one that waits.
concurrency:
  group: rack-${{ inputs.testbed || 'lab1' }}
  queue: max

jobs:
  rack:
    runs-on: [self-hosted, "${{ inputs.testbed || 'lab1' }}"]
    timeout-minutes: 960
    # Inputs reach the shell only as variables, so they stay text.
    env:
      TESTBED: ${{ inputs.testbed || 'lab1' }}
      PLAN: ${{ inputs.plan || 'night' }}
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false

      - name: Install tox
        run: |
          python3 -m venv "$RUNNER_TEMP/tox"
          "$RUNNER_TEMP/tox/bin/pip" install tox

      # The nights live outside the workspace, which each checkout empties.
      # A step's timeout-minutes cannot be above 360, so `timeout` stops a night that runs over.
      - name: Run or resume the night
        id: night
        run: >-
          exec timeout --foreground --signal=INT 930m "$RUNNER_TEMP/tox/bin/tox" -e nightly --
          "$HOME/desync-hil-nights/$TESTBED" "--testbed=$TESTBED" "--testbed-plan=$PLAN"
          "--testbed-label=$GITHUB_SHA"

      # From the journal, so that a night that was killed gets them too. The step above has
      # already given the verdict: only status 2, a run that cannot be read, fails this one.
      - name: Write the report and the job summary
        if: always() && steps.night.outputs.folder
        env:
          NIGHT: ${{ steps.night.outputs.folder }}
        run: |
          .tox/nightly/bin/desync-hil report "$NIGHT" || test $? -ne 2
          .tox/nightly/bin/desync-hil report "$NIGHT" --markdown >> "$GITHUB_STEP_SUMMARY" || test $? -ne 2

      - name: Keep the results
        if: always() && steps.night.outputs.folder
        uses: actions/upload-artifact@v7
        with:
          name: night-${{ github.run_number }}-${{ github.run_attempt }}
          path: |
            ${{ steps.night.outputs.folder }}/*.html
            ${{ steps.night.outputs.folder }}/*.json
            ${{ steps.night.outputs.folder }}/*.jsonl
            ${{ steps.night.outputs.folder }}/junit.xml
