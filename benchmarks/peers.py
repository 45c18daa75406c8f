"""The peers of speed.py. All are told the true θ."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from btmbrl_ros.errors import require
from btmbrl_ros.learning.riccati import linearise, riccati
from btmbrl_ros.models.two_link import mechanics
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.settings.config import Config

MPC_STEPS, MPC_PERIOD = 20, 0.05
#: Crocoddyl's nodes and their step, s; the seconds of running cost that its last node counts for;
#: and its penalty on leaving the box, beside the weights of the state.
DDP_STEPS, DDP_PERIOD, DDP_REST, DDP_PENALTY = 20, 0.02, 1.0, 1e3
#: The slope of the barrier filter's class-K functions, 1/s.
CBF_GAIN = 2.0
# What cbfpy advises for one processor.
_JAX = {
    'JAX_PLATFORMS': 'cpu',
    'JAX_ENABLE_X64': '1',
    'XLA_FLAGS': '--xla_cpu_multi_thread_eigen=false',
}


def predictive_controller(config: Config) -> Callable[[Any], Any]:
    """Return do-mpc's u = control(x), for the same cost and with the Riccati terminal cost."""
    warnings.filterwarnings('ignore', module='do_mpc|casadi')  # Of extras, and of NumPy support.
    do_mpc, casadi = require('do_mpc', 'benchmarks'), require('casadi', 'benchmarks')
    model = do_mpc.model.Model('continuous')
    x, u = model.set_variable('_x', 'x', (4, 1)), model.set_variable('_u', 'u', (2, 1))
    model.set_rhs('x', casadi.vertcat(*_rate(casadi, x, u, config['plant.theta'])))
    model.setup()

    lower, upper = config.array('limits.lower'), config.array('limits.upper')
    x, u, cost = model.x['x'], model.u['u'], Problem(config.task).cost
    s = casadi.log(upper / lower * (lower - x) / (upper - x))
    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = MPC_STEPS, MPC_PERIOD
    mpc.settings.store_lagr_multiplier, mpc.settings.use_terminal_bounds = False, True
    mpc.settings.supress_ipopt_output()
    running = casadi.bilin(cost.q, s, s) + casadi.bilin(cost.r, u, u)
    mpc.set_objective(lterm=MPC_PERIOD * running, mterm=casadi.bilin(_terminal(config), s, s))
    mpc.set_rterm(u=0.0)
    mpc.bounds['lower', '_x', 'x'], mpc.bounds['upper', '_x', 'x'] = lower + 1e-3, upper - 1e-3
    mpc.bounds['lower', '_u', 'u'], mpc.bounds['upper', '_u', 'u'] = (
        -config.effort(),
        config.effort(),
    )
    mpc.setup()
    mpc.x0 = config.array('plant.x0')
    mpc.set_initial_guess()
    return lambda state: mpc.make_step(state[:, None])[:, 0]


def differential_dynamic_programming(config: Config) -> Callable[[Any], Any]:
    """Return Crocoddyl's u = control(x) for a described arm: one warm iteration of BoxFDDP.

    Its cost is the quadratic part of ours. It has no friction, so the true one is fed forward.
    """
    crocoddyl, arm, limits = require('crocoddyl', 'benchmarks'), config.model, config.limits
    problem, n, theta = Problem(config.task), arm.inputs, config.array('plant.theta')
    model, goal = arm._loaded_with(theta).copy(), problem.barrier.centre
    model.effortLimit = limits.effort
    state = crocoddyl.StateMultibody(model)
    q = problem.cost.state_weight().diagonal() * problem.barrier.slope(0 * goal) ** 2
    bounds = crocoddyl.ActivationBounds(limits.lower - goal, limits.upper - goal, 0.9)
    error, quadratic = (
        crocoddyl.ResidualModelState(state, goal, n),
        crocoddyl.ActivationModelWeightedQuad,
    )
    terms = [
        (quadratic(q), error, 1.0),
        (crocoddyl.ActivationModelWeightedQuadraticBarrier(bounds, q), error, DDP_PENALTY),
        (quadratic(problem.cost.r.diagonal()), crocoddyl.ResidualModelControlGrav(state, n), 1.0),
    ]

    def node(terms: list[Any], share: float, step: float) -> Any:
        costs = crocoddyl.CostModelSum(state, n)
        for k, (activation, residual, weight) in enumerate(terms):
            cost = crocoddyl.CostModelResidual(state, activation, residual)
            costs.addCost(str(k), cost, share * weight)
        motors = crocoddyl.ActuationModelFull(state)
        dynamics = crocoddyl.DifferentialActionModelFreeFwdDynamics(state, motors, costs)
        dynamics.armature = arm.extras(theta)[0]
        action = crocoddyl.IntegratedActionModelEuler(dynamics, step)
        action.u_lb, action.u_ub = -limits.effort, limits.effort
        return action

    start, nodes = (
        config.array('plant.x0'),
        [node(terms, 1.0, DDP_PERIOD) for _ in range(DDP_STEPS)],
    )
    shooting = crocoddyl.ShootingProblem(start, nodes, node(terms[:2], DDP_REST, 0.0))
    shooting.nthreads = 1
    solver = crocoddyl.SolverBoxFDDP(shooting)
    solver.solve([start] * (DDP_STEPS + 1), shooting.quasiStatic([start] * DDP_STEPS), 50)

    def control(x: Any) -> Any:
        shooting.x0 = x
        solver.solve(solver.xs, solver.us, 1)
        friction = theta[:n] * x[n:] + theta[n : 2 * n] * np.tanh((goal - x)[:n] / 0.002)
        return np.clip(solver.us[0] + friction, -limits.effort, limits.effort)

    return control


def barrier_filter(config: Config, backend: str) -> Callable[[Any, Any], Any]:
    """Return cbfpy's u = filter(x, wanted) for the box, already compiled."""
    for name, value in _JAX.items():
        os.environ.setdefault(name, value)
    cbfpy, jnp = require('cbfpy', 'benchmarks'), require('jax.numpy', 'benchmarks')
    lower, upper = config.array('limits.lower'), config.array('limits.upper')
    theta, effort = config['plant.theta'], config.effort()

    class Box(cbfpy.CBFConfig):
        def f(self, z: Any) -> Any:
            return jnp.array(_rate(jnp, z, (0.0, 0.0), theta))

        def g(self, z: Any) -> Any:
            m11, m12, m22, _, _ = mechanics(jnp.cos(z[1]), 0.0, 0.0, 0.0)
            return jnp.array([[0, 0], [0, 0], [m22, -m12], [-m12, m11]]) / (m11 * m22 - m12**2)

        def h_1(self, z: Any) -> Any:
            return jnp.concatenate([z[2:] - lower[2:], upper[2:] - z[2:]])

        def h_2(self, z: Any) -> Any:
            return jnp.concatenate([z[:2] - lower[:2], upper[:2] - z[:2]])

        def alpha(self, h: Any) -> Any:
            return CBF_GAIN * h

        alpha_2 = alpha

    tolerance = {'qpax': 1e-3, 'elastiqp': 1e-5}[backend]  # As cbfpy advises.
    cbf = cbfpy.CBF.from_config(Box(4, 2, -effort, effort, solver_tol=tolerance, backend=backend))

    def safe(x: Any, wanted: Any) -> Any:
        return np.asarray(cbf.safety_filter(x, wanted))

    safe(np.zeros(4), np.zeros(2))
    return safe


def _rate(library: Any, x: Any, u: Any, theta: Any) -> list[Any]:
    """Return ẋ in the symbols of CasADi or JAX."""
    m11, m12, m22, *coriolis = mechanics(library.cos(x[1]), library.sin(x[1]), x[2], x[3])
    a, b = (
        u[j] - coriolis[j] - theta[j] * x[2 + j] - theta[2 + j] * library.tanh(x[2 + j])
        for j in range(2)
    )
    determinant = m11 * m22 - m12**2
    return [x[2], x[3], (m22 * a - m12 * b) / determinant, (m11 * b - m12 * a) / determinant]


def _terminal(config: Config) -> Any:
    problem, theta = Problem(config.task), config.array('plant.theta')

    def terms(s: Any) -> tuple[Any, Any]:
        known, regressor, gain = problem.transformed(s)
        return known + regressor @ theta, gain

    return riccati(*linearise(terms, 4), problem.cost.q, problem.cost.r)
