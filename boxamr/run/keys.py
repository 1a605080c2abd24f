"""The keys that every run has. Names and defaults follow AMReX where it has them."""

from collections.abc import Sequence

from boxamr.balance import STRATEGIES
from boxamr.inputs import Key
from boxamr.inputs.keys import also_in_applications
from boxamr.parallel.communicator import MOST_THREADS
from boxamr.transfer import Boundary

_BOUNDARIES = {kind.name.lower(): kind for kind in Boundary} | {
    "interior": Boundary.PERIODIC,
    "wall": Boundary.SLIP_WALL,
    **{str(kind.value): kind for kind in Boundary},
}
_BOUNDARY_HELP = (
    "The {} sides of the domain. The codes 0 to 5 stand for the first six names. "
    "Default: outflow, except on a periodic axis and at r = 0."
)


def _with_axis_forms(key: Key) -> list[Key]:
    forms = [
        Key(f"{key.name}_{axis}", int, None, f"The same along {axis} alone.",
            count="level", minimum=key.minimum, maximum=key.maximum)
        for axis in "xyz"
    ]  # fmt: skip
    return [key, *forms]


# fmt: off
DOMAIN_KEYS = (
    Key("geometry.dims", int, None, "The dimension. Default: the number of values in amr.n_cell.",
        minimum=1, maximum=3),
    Key("geometry.prob_lo", float, 0.0, "The low corner of the domain.", count="axis"),
    Key("geometry.prob_hi", float, None, "The high corner of the domain.", count="axis"),
    Key("geometry.prob_extent", float, None, "The size of the domain, in place of prob_hi.",
        count="axis", above=0),
    Key("geometry.is_periodic", bool, False, "Whether the domain repeats.", count="axis"),
    Key("geometry.coord_sys", str, 0, "The coordinates. In rz the first axis is the radius.",
        choices={"cartesian": 0, "rz": 1, "0": 0, "1": 1}),
    Key("hydro.lo_bc", str, None, _BOUNDARY_HELP.format("low"), count="axis",
        choices=_BOUNDARIES, aliases=also_in_applications("lo_bc")),
    Key("hydro.hi_bc", str, None, _BOUNDARY_HELP.format("high"), count="axis",
        choices=_BOUNDARIES, aliases=also_in_applications("hi_bc")),
)

GRID_KEYS = (
    Key("amr.n_cell", int, help="The cells of level 0.", count="axis", minimum=1),
    Key("amr.max_level", int, 0, "The finest level allowed; 0 means no refinement.",
        minimum=0, maximum=50),
    Key("amr.ref_ratio", int, 2, "The refinement from each level to the next.",
        count="level", minimum=2, maximum=1024),
    Key("amr.ref_ratio_vect", int, None, "The same, repeated for each axis.",
        count="any", minimum=2, maximum=1024),
    *_with_axis_forms(Key(
        "amr.blocking_factor", int, None,
        "Box sides are multiples of this and of the ratio, except at the domain's edge. "
        "Default: 8, or the nearest multiple of the ratio below it.",
        count="level", minimum=1, maximum=2**30)),
    *_with_axis_forms(Key(
        "amr.max_grid_size", int, None, "The longest side of a box. Default: 128, and 32 in 3D.",
        count="level", minimum=1, maximum=2**60)),
    *_with_axis_forms(Key(
        "amr.n_error_buf", int, 1, "Cells added around tags.",
        count="level", minimum=0, maximum=2**30)),
    Key("amr.grid_eff", float, 0.7, "The least fraction of a cluster's blocks that hold a tag.",
        minimum=0, maximum=1),
    Key("amr.n_proper", int, 1, "Cells of a level that surround the next one.", minimum=1),
    Key("amr.refine_grid_layout", bool, True, "Cut boxes until the ranks can have even shares."),
    Key("amr.regrid_int", int, 1, "A level's steps between regrids above it; negative: never.",
        count="level"),
)

COMPILE = Key("hydro.compile", str, "auto", "off: compiled hooks and laws run in NumPy, "
    "for a debugger. on: a law that cannot be compiled is an error.", choices=["auto", "on", "off"])

PARALLEL_KEYS = (
    COMPILE,
    Key("amr.threads", int, 1, "Threads per rank, for the compiled kernels.",
        minimum=1, maximum=MOST_THREADS),
    Key("amr.balance", str, "knapsack", "How boxes are given to ranks.", choices=list(STRATEGIES)),
    Key("amr.balance_by", str, "work", "A box's weight. work: its cells, or what the level's "
        "estimate_work gives. time: its measured time.", choices=["work", "time"]),
    Key("amr.balance_threshold", float, 0.03, "Boxes stay with their data unless that makes the "
        "largest load greater by more than this fraction.", minimum=0),
    Key("amr.balance_int", int, 10, "Coarse steps between looks at weights that can change "
        "without a regrid; negative: never."),
)

TAGGING_KEYS = (
    Key("amr.refinement_indicators", str, (), "Names for tagging rules, or NONE.", count="any"),
    Key("amr.refine.*.field_name", str, None, "The state or derived field that a rule tests."),
    Key("amr.refine.*.value_greater", float, None, "Tag values at least this.", count="level"),
    Key("amr.refine.*.value_less", float, None, "Tag values at most this.", count="level"),
    Key("amr.refine.*.gradient", float, None,
        "Tag cells that differ from a neighbour by at least this.", count="level"),
    Key("amr.refine.*.relative_gradient", float, None, "The same, relative to the cell's value.",
        count="level"),
    Key("amr.refine.*.richardson", float, None,
        "Tag cells whose error in one step, by Richardson extrapolation, is at least this.",
        count="level", above=0),
    Key("amr.refine.*.in_box_lo", float, None,
        "The low corner of a region to which the rule keeps. With no test, all of it is tagged.",
        count="axis"),
    Key("amr.refine.*.in_box_hi", float, None, "Its high corner.", count="axis"),
    Key("amr.refine.*.max_level", int, None, "The finest level that the rule makes.", minimum=0),
    Key("amr.refine.*.start_time", float, None, "The rule holds from this time."),
    Key("amr.refine.*.end_time", float, None, "The rule holds until this time."),
    Key("amr.refine.*.volume_weighting", bool, None, "Test the value times the cell's volume."),
    Key("amr.refine.*.derefine", bool, None, "Clear the tags of earlier rules instead."),
)

TIME_KEYS = (
    Key("max_step", int, -1, "The last coarse step; negative: no limit."),
    Key("stop_time", float, -1.0, "The time to stop at; negative: no limit.", finite=False),
    Key("amr.subcycling_mode", str, "auto",
        "auto: a level takes as many steps as its ratio. none: all levels take the same dt. "
        "manual: see subcycling_iterations.",
        choices={"auto": "auto", "none": "none", "manual": "manual", "optimal": "auto"}),
    Key("amr.subcycling_iterations", int, None,
        "Steps of each level per step of the one below, from level 0 (whose entry is unused).",
        count="level", minimum=1),
    Key("amr.do_reflux", bool, True, "Correct coarse cells with the fluxes of the finer level.",
        aliases=[*also_in_applications("do_reflux"), "adv.do_reflux"]),
    Key("amr.fixed_dt", float, -1.0,
        "The coarse time step, unless a step is rejected; negative: estimate it.",
        aliases=also_in_applications("fixed_dt")),
    Key("amr.max_dt", float, None, "The largest coarse time step.", above=0,
        aliases=["castro.max_dt"]),
    Key("amr.init_shrink", float, 1.0, "A factor on the first time step.", above=0, maximum=1,
        aliases=["castro.init_shrink"]),
    Key("amr.change_max", float, None, "The largest factor by which the time step grows.",
        minimum=1, aliases=["castro.change_max"]),
    Key("amr.max_retries", int, 10, "How often a rejected coarse step is taken again.", minimum=0),
)

OUTPUT_KEYS = (
    Key("amr.output_dir", str, ".", "Where everything is written.", path=True),
    Key("amr.plot_int", int, -1, "Coarse steps between plotfiles; negative: none."),
    Key("amr.plot_per", float, -1.0, "Time between plotfiles; negative: none."),
    Key("amr.plot_file", str, "plt", "The name of a plotfile, before its step number.",
        path=True),
    Key("amr.plot_vars", str, "ALL", "Fields to plot; ALL: the state's; or NONE.", count="any"),
    Key("amr.derive_plot_vars", str, "NONE", "More fields; ALL: the derived ones; or NONE.",
        count="any"),
    Key("amr.plot_format", str, "amrex", "The formats to plot in.", count="any",
        choices=["amrex", "vtkhdf"]),
    Key("amr.plot_precision", str, "float64", "The precision of plotted values.",
        choices={"float64": "float64", "float32": "float32", "double": "float64",
                 "single": "float32"}),
    Key("amr.plot_nfiles", int, 64, "The most data files per level of a plotfile; "
        "negative: one per rank."),
    Key("amr.plot_files_output", bool, True, "False forbids all plotfiles."),
    Key("amr.check_int", int, -1, "Coarse steps between checkpoints; negative: none."),
    Key("amr.check_per", float, -1.0, "Time between checkpoints; negative: none."),
    Key("amr.check_file", str, "chk", "The name of a checkpoint, before its step number.",
        path=True),
    Key("amr.check_keep", int, -1, "How many of this run's checkpoints stay; negative: all."),
    Key("amr.checkpoint_nfiles", int, 64, "The most data files in a checkpoint; "
        "negative: one per rank."),
    Key("amr.checkpoint_files_output", bool, True, "False forbids all checkpoints."),
    Key("amr.exact_output_times", bool, False,
        "Shorten steps to land on the multiples of plot_per and check_per.",
        aliases=["castro.plot_per_is_exact"]),
    Key("amr.file_name_digits", int, 5, "The least digits of a step number.",
        minimum=1, maximum=20),
    Key("amr.picture", str, (), "Fields that an app draws into picture.png at its end, or NONE.",
        count="any"),
    Key("amr.v", int, 1, "0 silences an app's progress.", aliases=["amr.verbose"]),
)

DIAGNOSTIC_KEYS = (
    Key("amr.diag_integrals", str, (), "Fields whose integrals go to a CSV file.", count="any"),
    Key("amr.probe.*", float, None, "A point, by name, whose values go there too.", count="axis"),
    Key("amr.diag_fields", str, (), "The fields to probe. Default: the state's.", count="any"),
    Key("amr.diag_int", int, 1, "Coarse steps between its rows; negative: none."),
    Key("amr.diag_file", str, "diagnostics.csv", "Its name.", path=True),
)

RESTART_KEYS = (
    Key("amr.restart", str, None, "A checkpoint, a plotfile, or `latest`: the newest sound "
        "checkpoint of this run's series, else a fresh start.", path=True),
    Key("amr.regrid_on_restart", bool, False, "Regrid straight after a restart."),
    Key("amr.plotfile_on_restart", bool, False, "Write a plotfile straight after a restart."),
    Key("amr.max_wall_seconds", float, None,
        "Write a checkpoint and stop before the run has taken this long.", above=0),
    Key("amr.message_int", int, 1, "Coarse steps between looks for dump_and_stop and its kin.",
        minimum=1),
)
# fmt: on

SECTIONS = {
    "Domain": DOMAIN_KEYS,
    "Grids": GRID_KEYS,
    "Ranks and threads": PARALLEL_KEYS,
    "Tagging": TAGGING_KEYS,
    "Time stepping": TIME_KEYS,
    "Output": OUTPUT_KEYS,
    "Diagnostics": DIAGNOSTIC_KEYS,
    "Stopping and restarting": RESTART_KEYS,
}


def own_keys(level_class: type) -> list[Key]:
    """The keys that a level class and its bases declare."""
    keys = [key for base in reversed(level_class.__mro__) for key in vars(base).get("keys", ())]
    if not all(isinstance(key, Key) for key in keys):
        raise TypeError(f"{level_class.__name__}.keys must be a list of boxamr.Key")
    return keys


def all_keys(level_class: type) -> Sequence[Key]:
    return [*(key for keys in SECTIONS.values() for key in keys), *own_keys(level_class)]
