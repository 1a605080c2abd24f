"""Run-time inputs: AMReX's files, TOML, dicts and the command line, checked against keys."""

from boxamr.io.inputs.inputs import Inputs, InputsSource
from boxamr.io.inputs.keys import Key, describe_keys
from boxamr.io.inputs.settings import Settings

__all__ = ["Inputs", "InputsSource", "Key", "Settings", "describe_keys"]
