"""The solver that every generated module runs on. It takes the model as an argument.

Each folder uses only those before it: backend, core, piecewise, methods, running, errors,
data, maps and structures. This file offers what a module calls. A single file is made by
joining definitions, so top-level names are unique.
"""

from .backend.compiler import NUMBA
from .core.explicit import EXPLICIT
from .core.functions import logistic, on_arrays, positive, power_derivative, select
from .core.implicit import IMPLICIT
from .core.indexed import add_at, each, summed, through
from .core.problem import (
    BETA,
    DIP,
    DIRECT,
    FILIPPOV,
    FIRST,
    GREATEST,
    KINK,
    LAST,
    LATCH,
    LEAST,
    PHASE,
    POLE,
    PULSE,
    RADIUS,
    RESTING,
    ROOT,
    SIDE,
    WHOLE,
    Jump,
    Manifold,
    MovingSwitch,
    Problem,
    Switch,
)
from .core.program import Program, index_table
from .core.requirements import Requirements
from .core.results import Event, Solution, SolverError
from .core.stable_forms import (
    away_from_zero,
    cos_remainder,
    exp_remainder,
    larger_of,
    log_cosh,
    log_remainder,
    power_scale,
    scaled_erfc,
    sin_remainder,
    softplus,
)
from .core.tables import Table, packed_tables, table_position, table_value
from .core.vectors import copy_numbers
from .data.fitting.conditions import Conditions
from .data.fitting.experiments import Experiments
from .data.fitting.fitting import fit_for
from .data.fitting.results import Fit
from .data.fitting.sharing import run_task_anew
from .data.forces.estimation import Perturbation, estimate_perturbation_for
from .errors.budget import error_budget_for
from .errors.budgets import Budget, BudgetWarning, QuantityBudget
from .errors.digital import Digital
from .errors.gaps import SurfaceGaps
from .errors.lags.branches import warn_of_branches
from .errors.lags.perturbed import FastScale, LagWarning, Orders, PerturbedSystem
from .errors.lags.solving import LaggedModel
from .errors.lags.splitting import LagError, lag_error_for
from .errors.lags.verdicts import LagModes, lag_modes_for
from .errors.noisy_crossings import noise_effects
from .errors.transition import transition_for
from .errors.truncation import truncation_biases
from .maps.cycles import Cycle, periodic_orbit_for
from .maps.iteration import ITERATE
from .maps.switching import SWITCHED_STEPS
from .maps.varying.forced import ForcedMap
from .maps.varying.formulas import MapFormulas
from .methods.dop853 import DOP853
from .methods.exponential import EXPONENTIAL
from .methods.fowler.design import Design, fowler_gains_for
from .methods.fowler.method import fowler_method
from .methods.grid import locating
from .methods.lockstep.loop import Lockstep
from .methods.multistep.families import family_method, theta_method
from .methods.multistep.formulas import Formula, multistep_method
from .methods.multistep.gauss_jackson import SummedFormula, gauss_jackson_method
from .methods.radau.steps import RADAU
from .methods.runge_kutta import runge_kutta_method
from .piecewise.beginning import PIECEWISE
from .piecewise.sliding.settling import STICKING
from .running.adjoint.dop853 import DOP853_ADJOINT
from .running.adjoint.gradient import gradient_for
from .running.adjoint.radau import RADAU_ADJOINT
from .running.batch import Batch, solve_batch_for
from .running.binding import AccuracyWarning, bind
from .running.linearising import Linearization, linearize_for
from .running.model import Model
from .running.outputs import Outputs
from .running.parts import Measure
from .running.pointwise import jacobian_for, rhs_for
from .running.presenting import presented
from .running.queries import Queries, query_rows
from .running.resuming import resumed
from .running.retabling import retabled
from .running.schedules import Schedule
from .running.single_step import step_for
from .running.solving import solve_for
from .running.steady.result import SteadyState, steady_state_for
from .running.third_order import ThirdOrder
from .running.workers import own_files
from .structures.energies import Structure, energy_for, power_for
from .structures.energy_methods import energy_method
from .structures.filtering import three_point_filter

__all__ = [
    "DOP853_ADJOINT",
    "RADAU_ADJOINT",
    "gradient_for",
    "Table",
    "ThirdOrder",
    "packed_tables",
    "table_position",
    "table_value",
    "summed",
    "through",
    "on_arrays",
    "FIRST",
    "GREATEST",
    "LAST",
    "LEAST",
    "locating",
    "Linearization",
    "Lockstep",
    "linearize_for",
    "SteadyState",
    "steady_state_for",
    "Measure",
    "Outputs",
    "Queries",
    "query_rows",
    "presented",
    "resumed",
    "retabled",
    "Requirements",
    "Schedule",
    "QuantityBudget",
    "BETA",
    "DIP",
    "DOP853",
    "EXPLICIT",
    "EXPONENTIAL",
    "IMPLICIT",
    "ITERATE",
    "KINK",
    "NUMBA",
    "PHASE",
    "PIECEWISE",
    "POLE",
    "PULSE",
    "RADAU",
    "RADIUS",
    "SIDE",
    "SWITCHED_STEPS",
    "WHOLE",
    "AccuracyWarning",
    "Batch",
    "Budget",
    "BudgetWarning",
    "Cycle",
    "Design",
    "Digital",
    "Event",
    "FastScale",
    "Conditions",
    "Experiments",
    "Fit",
    "run_task_anew",
    "ForcedMap",
    "Formula",
    "Jump",
    "LagError",
    "LagModes",
    "LagWarning",
    "LaggedModel",
    "MapFormulas",
    "Model",
    "DIRECT",
    "FILIPPOV",
    "LATCH",
    "RESTING",
    "STICKING",
    "ROOT",
    "Manifold",
    "Orders",
    "MovingSwitch",
    "Perturbation",
    "PerturbedSystem",
    "Problem",
    "Program",
    "Solution",
    "SolverError",
    "Structure",
    "SummedFormula",
    "SurfaceGaps",
    "Switch",
    "add_at",
    "away_from_zero",
    "bind",
    "copy_numbers",
    "cos_remainder",
    "each",
    "energy_for",
    "energy_method",
    "error_budget_for",
    "estimate_perturbation_for",
    "exp_remainder",
    "family_method",
    "fit_for",
    "fowler_gains_for",
    "fowler_method",
    "gauss_jackson_method",
    "index_table",
    "jacobian_for",
    "lag_error_for",
    "lag_modes_for",
    "larger_of",
    "log_cosh",
    "log_remainder",
    "logistic",
    "multistep_method",
    "noise_effects",
    "own_files",
    "periodic_orbit_for",
    "positive",
    "power_derivative",
    "power_for",
    "power_scale",
    "rhs_for",
    "runge_kutta_method",
    "scaled_erfc",
    "select",
    "sin_remainder",
    "softplus",
    "solve_batch_for",
    "solve_for",
    "step_for",
    "theta_method",
    "three_point_filter",
    "transition_for",
    "truncation_biases",
    "warn_of_branches",
]
