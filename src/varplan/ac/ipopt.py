"""Ipopt, as it is set up for one period."""

import casadi as ca

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or Ipopt reads an ipopt.opt that lies in the user's folder
    "tol": 1e-7,
    "constr_viol_tol": 1e-8,
    "acceptable_tol": 1e-5,
    "acceptable_constr_viol_tol": 1e-7,
    "acceptable_iter": 5,
    "max_iter": 150,
    "max_resto_iter": 25,  # restoration that takes longer goes round in circles
    "mu_strategy": "adaptive",
    # In an infeasible period the multipliers otherwise grow until one factorisation takes minutes on a large grid.
    "expect_infeasible_problem": "yes",
    "expect_infeasible_problem_ytol": 1e7,
    "bound_relax_factor": 1e-9,
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}
_WARM = {
    "max_iter": 60,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-4,
    "warm_start_slack_bound_push": 1e-4,
    "warm_start_mult_bound_push": 1e-4,
}


def ipopt_solvers(nlp: dict[str, ca.MX], derivatives: dict[str, ca.Function]) -> tuple[ca.Function, ca.Function]:
    """For a cold start and for a warm one."""
    common = {"print_time": False, "calc_lam_p": False, "no_nlp_grad": True, "show_eval_warnings": False, **derivatives}
    common["inputs_check"] = False  # or casadi prints a warning for each period that has no freedom left
    cold = ca.nlpsol("cold", "ipopt", nlp, {**common, "ipopt": _OPTIONS})
    return cold, ca.nlpsol("warm", "ipopt", nlp, {**common, "ipopt": _OPTIONS | _WARM})
