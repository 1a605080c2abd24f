"""Run-time inputs: AMReX's files, TOML, dicts and the command line, checked against keys."""

from boxamr.inputs.inputs import Inputs, InputsSource
from boxamr.inputs.keys import Key, describe_keys
from boxamr.inputs.settings import Settings

__all__ = ["Inputs", "InputsSource", "Key", "Settings", "describe_keys"]
