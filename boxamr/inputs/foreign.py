"""Keys of AMReX and its applications that have no meaning here."""

from boxamr.inputs.entry import Entry

_PREFIXES = """
    amrex castro cns adv fab fabarray fabarray_mfiter vismf DistributionMapping tiny_profiler
    blprofiler particles eb2 eb mg mac mlmg hypre sensei ascent ccse gravity diffusion radiation
    radsolve habec network integrator eos extern problem conductivity opacity screening rotation
    sponge
"""
_AMR_KEYS = """
    small_plot_file small_plot_int small_plot_per small_plot_log_per small_plot_vars plot_log_per
    derive_small_plot_vars smallplotfile_on_restart write_plotfile_with_checkpoint
    checkpoint_on_restart insitu_on_restart insitu_int insitu_config insitu_pin_mesh
    grid_log run_log run_log_terse data_log data_log_headers probin_file regrid_file
    initial_grid_file use_efficient_regrid compute_new_dt_on_regrid force_regrid_level_zero
    mffile_nstreams plot_headerversion checkpoint_headerversion plot_max_level
    stream_max_tries abort_on_stream_retry_failure precreateDirectories prereadFAHeaders
    restart_from_plotfile loadbalance_with_workestimates loadbalance_level0_int
    loadbalance_max_fac check_input use_fixed_coarse_grids use_fixed_upto_level
    refine_grid_layout_x refine_grid_layout_y refine_grid_layout_z use_new_chop
    iterate_on_new_grids max_grid_iterations nosub verbose_level n_field_compress probinit_natonce
    refine_whole_domain_dir
"""
_OTHER_KEYS = "strt_time geometry.spherical_origin_fix"
AMREX_KEYS = frozenset([*(f"amr.{name}" for name in _AMR_KEYS.split()), *_OTHER_KEYS.split()])


def check_supported(entry: Entry) -> None:
    """ValueError for a value that AMReX allows, and boxamr does not."""
    words = [str(value).lower() for value in entry.values]
    if entry.name == "geometry.coord_sys" and words in (["2"], ["spherical"]):
        raise ValueError("spherical coordinates are not supported, only cartesian and rz")


def has_foreign_prefix(name: str) -> bool:
    return "." in name and name.partition(".")[0] in _PREFIXES.split()
