"""The options and reports of GALAHAD's nested packages, which `cqp.galahad` and ``galahad_cqp.h`` accept.

The names and defaults are GALAHAD 5.5's (BSD-3-Clause). None stands for a package within another.
"""

from typing import TypeAlias

Fields: TypeAlias = dict[str, bool | int | float | str | None]

# fmt: off
OPTIONS: dict[str, Fields] = {
    "nodend": {
        "version": "5.2", "error": 6, "out": 6, "print_level": 0, "no_metis_4_use_5_instead": True,
        "prefix": "", "metis4_ptype": 0, "metis4_ctype": 3, "metis4_itype": 1, "metis4_rtype": 1,
        "metis4_dbglvl": 0, "metis4_oflags": 1, "metis4_pfactor": -1, "metis4_nseps": 1, "metis5_ptype": 0,
        "metis5_objtype": 2, "metis5_ctype": 1, "metis5_iptype": 2, "metis5_rtype": 2, "metis5_dbglvl": 0,
        "metis5_niter": 10, "metis5_ncuts": -1, "metis5_seed": -1, "metis5_no2hop": 0, "metis5_minconn": -1,
        "metis5_contig": -1, "metis5_compress": 1, "metis5_ccorder": 0, "metis5_pfactor": 0,
        "metis5_nseps": 1, "metis5_ufactor": 200, "metis5_niparts": -1, "metis5_ondisk": 0,
        "metis5_dropedges": 0, "metis5_twohop": -1, "metis5_fast": -1,
    },
    "sls": {
        "error": 6, "warning": 6, "out": 6, "statistics": 0, "print_level": 0, "print_level_solver": 0,
        "bits": 32, "block_size_kernel": 40, "block_size_elimination": 256, "blas_block_size_factorize": 16,
        "blas_block_size_solve": 16, "node_amalgamation": 32, "initial_pool_size": 100000,
        "min_real_factor_size": 10000, "min_integer_factor_size": 10000, "max_real_factor_size": 2147483647,
        "max_integer_factor_size": 2147483647, "max_in_core_store": 268435455, "array_increase_factor": 2.0,
        "array_decrease_factor": 2.0, "pivot_control": 1, "ordering": 3, "full_row_threshold": 100,
        "row_search_indefinite": 10, "scaling": 0, "scale_maxit": 0, "scale_thresh": 0.1,
        "relative_pivot_tolerance": 0.01, "minimum_pivot_tolerance": 0.01,
        "absolute_pivot_tolerance": 2.220446049250313e-16, "zero_tolerance": 0.0,
        "zero_pivot_tolerance": 2.220446049250313e-16, "negative_pivot_tolerance": -8.988465674311579e+307,
        "static_pivot_tolerance": 0.0, "static_level_switch": 0.0,
        "consistency_tolerance": 2.220446049250313e-16, "max_iterative_refinements": 0,
        "acceptable_residual_relative": 2.220446049250313e-15,
        "acceptable_residual_absolute": 2.220446049250313e-15, "multiple_rhs": True,
        "generate_matrix_file": False, "matrix_file_device": 74, "matrix_file_name": "MATRIX.out",
        "out_of_core_directory": "", "out_of_core_integer_factor_file": "factor_integer_ooc",
        "out_of_core_real_factor_file": "factor_real_ooc", "out_of_core_real_work_file": "work_real_ooc",
        "out_of_core_indefinite_file": "work_indefinite_ooc", "out_of_core_restart_file": "restart_ooc",
        "prefix": "", "nodend": None,
    },
    "uls": {
        "error": 6, "warning": 6, "out": 6, "print_level": 0, "print_level_solver": 0,
        "initial_fill_in_factor": 3, "min_real_factor_size": 10000, "min_integer_factor_size": 10000,
        "max_factor_size": 2147483647, "blas_block_size_factorize": 16, "blas_block_size_solve": 16,
        "pivot_control": 1, "pivot_search_limit": 0, "minimum_size_for_btf": 1,
        "max_iterative_refinements": 0, "stop_if_singular": False, "array_increase_factor": 2.0,
        "switch_to_full_code_density": 0.5, "array_decrease_factor": 2.0, "relative_pivot_tolerance": 0.01,
        "absolute_pivot_tolerance": 2.220446049250313e-16, "zero_tolerance": 0.0,
        "acceptable_residual_relative": 2.220446049250313e-15,
        "acceptable_residual_absolute": 2.220446049250313e-15, "prefix": "",
    },
    "ir": {
        "error": 6, "out": 6, "print_level": 0, "itref_max": 1,
        "acceptable_residual_relative": 2.220446049250313e-15,
        "acceptable_residual_absolute": 2.220446049250313e-15,
        "required_residual_relative": 0.0007400959002414408, "record_residuals": False,
        "space_critical": False, "deallocate_error_fatal": False, "prefix": "",
    },
    "fdc": {
        "error": 6, "out": 6, "print_level": 0, "indmin": 1000, "valmin": 1000, "pivot_tol": 0.5,
        "zero_pivot": 1.8189894035458565e-12, "max_infeas": 6.8284961540400386e-06, "use_sls": True,
        "scale": False, "space_critical": False, "deallocate_error_fatal": False,
        "symmetric_linear_solver": "slblt", "unsymmetric_linear_solver": "getr", "prefix": "", "sls": None,
        "uls": None,
    },
    "sbls": {
        "error": 6, "out": 6, "print_level": 0, "indmin": 1000, "valmin": 1000, "len_ulsmin": 1000,
        "itref_max": 1, "maxit_pcg": 1000, "new_a": 2, "new_h": 2, "new_c": 2, "preconditioner": 0,
        "semi_bandwidth": 5, "factorization": 0, "max_col": 35, "scaling": 0, "ordering": 0,
        "pivot_tol": 0.01, "pivot_tol_for_basis": 0.5, "zero_pivot": 2.220446049250313e-16,
        "static_tolerance": 0.0, "static_level": 0.0, "min_diagonal": 1e-05,
        "stop_absolute": 6.8284961540400386e-06, "stop_relative": 6.8284961540400386e-06,
        "remove_dependencies": True, "find_basis_by_transpose": True, "affine": False,
        "allow_singular": False, "perturb_to_make_definite": True, "get_norm_residual": False,
        "check_basis": True, "space_critical": False, "deallocate_error_fatal": False,
        "symmetric_linear_solver": "slblt", "definite_linear_solver": "slblt",
        "unsymmetric_linear_solver": "getr", "prefix": "", "sls": None, "uls": None,
    },
    "fit": {
        "error": 6, "out": 6, "print_level": 0, "space_critical": False, "deallocate_error_fatal": False,
        "prefix": "",
    },
    "roots": {
        "error": 6, "out": 6, "print_level": 0, "tol": 1.8189894035458565e-12,
        "zero_coef": 2.220446049250313e-15, "zero_f": 2.220446049250313e-15, "space_critical": False,
        "deallocate_error_fatal": False, "prefix": "",
    },
    "cro": {
        "error": 6, "out": 6, "print_level": 0, "max_schur_complement": 100, "infinity": 1e+19,
        "feasibility_tolerance": 1.4901161193847656e-08, "check_io": False, "refine_solution": False,
        "space_critical": False, "deallocate_error_fatal": False, "symmetric_linear_solver": "slblt",
        "unsymmetric_linear_solver": "gls", "prefix": "", "sls": None, "sbls": None, "uls": None,
        "ir": None,
    },
}
# fmt: on

# The packages directly under CQP, and those whose reports are there too.
NESTED = ("fdc", "sbls", "fit", "roots", "cro")
REPORTED = (*NESTED, "rpd")
# These options of SBLS are top-level fields here.
FORWARDED = ("factorization", "itref_max")
# These packages say how to factorise, and a checked answer does not depend on that.
FACTORISERS = ("sls", "uls", "ir")
# Nor does it depend on these, which are about output, storage and the choice of a factoriser.
_HARMLESS = ("error", "out", "print_level", "prefix", "space_critical", "deallocate_error_fatal")
_STORAGE = ("indmin", "valmin", "len_ulsmin")


def matters(package: str, name: str) -> bool:
    """Whether an option could change GALAHAD's answer, and has no effect here."""
    is_harmless = name in _HARMLESS + _STORAGE or name.endswith("linear_solver") or package in FACTORISERS
    return not (is_harmless or package == "nodend" or (package == "sbls" and name in FORWARDED))
