"""Runs a command in this process."""

import pytest

from semvol_guard.cli import main


def exit_status(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(each) for each in arguments])
    return stop.value.code
