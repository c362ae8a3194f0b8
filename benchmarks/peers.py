"""The solvers that are compared.

Each is a function (problem, order) -> at_tol, where at_tol(tol) -> solve and solve() gives
[y, dy/dq, d2y/dq2, d3y/dq3][:order + 1] at the end time, for the problem's inputs q.
"""

import tomllib
from functools import partial
from importlib.resources import files
from itertools import permutations
from typing import Any

import numpy as np
import odesmith
import sympy as sp

from .problems import Problem


def odesmith_model(pb: Problem, order: int = 2) -> odesmith.Model:
    if pb.param_scale:  # the orbit, as a user would write it
        text = (files("odesmith.examples") / "orbit.toml").read_text("utf-8")
        return odesmith.Model(**tomllib.loads(text) | {"name": "orbit", "order": order})
    return odesmith.Model(
        equations=[
            sp.Eq(sp.Symbol(f"{y}'"), f) for y, f in zip(pb.states, pb.rhs, strict=True)
        ],
        span=(0, pb.t_end),
        initial=dict(zip(pb.states, pb.y0, strict=True)),
        parameters=dict(zip(pb.params, pb.p0, strict=True)),
        order=pb.max_order if order < 3 else 3,
    )


def odesmith_peer(pb: Problem, order: int, target: str = "full", **options: str) -> Any:
    """Through the public `solve`, which also gives the result in this layout."""
    module = odesmith.build(odesmith_model(pb, max(order, 2)), target=target)
    names = [str(y) for y in pb.states]
    if pb.param_scale:
        names = ["x", "y", "z", "x'", "y'", "z'"]
    wrt = [f"{name}(0)" for name in names[: pb.n_init]] + [str(p) for p in pb.params]
    rows = [module.STATES.index(name) for name in names]
    scales = pb.scales(order)

    def solve(tol: float) -> Any:
        found = module.solve(
            pb.t_end,
            order=order,
            wrt=wrt,
            rtol=tol,
            atol=tol * pb.atol_factor,
            **options,
        )
        blocks = [block[0] for block in found.blocks]
        return (
            [b[rows] * s for b, s in zip(blocks, scales, strict=False)]
            if pb.param_scale
            else blocks
        )

    return lambda tol: partial(solve, tol)


def sympy_augmented(pb: Problem, order: int) -> Any:
    """Return (variables, right-hand sides, definitions) of the variational system.

    Partial derivatives of f are named once in `definitions`, which keeps cse cheap.
    """
    inputs = pb.states + pb.params
    definitions: list[Any] = []

    def named(expr: Any) -> Any:
        if expr.is_Atom:
            return expr
        definitions.append((sp.Symbol(f"df_{len(definitions)}"), expr))
        return definitions[-1][0]

    def gradient(expr: Any) -> Any:
        used = expr.free_symbols
        return {a: expr.diff(u) for a, u in enumerate(inputs) if u in used}

    def column(name: str) -> Any:
        return [sp.Symbol(f"{name}_{i}") for i in range(pb.n)]

    grads = [gradient(f) for f in pb.rhs]
    jac = [{a: named(d) for a, d in g.items()} for g in grads]
    variables, rhs, tangents = list(pb.states), list(pb.rhs), []
    for j in range(pb.m):
        s = column(f"s_{j}")
        tangents.append(s + [int(j - pb.n_init == a) for a in range(len(pb.params))])
        variables += s
        rhs += [sp.Add(*(d * tangents[j][a] for a, d in row.items())) for row in jac]
    if order == 2:
        hess = []
        for g in grads:
            upper = {
                (a, b): named(d2)
                for a, d in g.items()
                for b, d2 in gradient(d).items()
                if a <= b
            }
            hess.append(upper | {(b, a): d2 for (a, b), d2 in upper.items()})
        contracted = [
            [
                {
                    b: sp.Add(*(d2 * t[a] for (a, c), d2 in h.items() if c == b))
                    for b in range(len(inputs))
                }
                for h in hess
            ]
            for t in tangents
        ]
        for j, k in pb.pairs:
            w = column(f"w_{j}_{k}")
            variables += w
            rhs += [
                sp.Add(
                    *(d * w[a] for a, d in row.items() if a < pb.n),
                    *(d * tangents[k][b] for b, d in h.items()),
                )
                for row, h in zip(jac, contracted[j], strict=True)
            ]
    return variables, rhs, definitions


def scipy_peer(pb: Problem, order: int, method: str) -> Any:
    from scipy.integrate import solve_ivp

    variables, rhs, definitions = sympy_augmented(pb, order)

    def cse(exprs: Any) -> Any:
        """sympy.cse over f and its partials, then over the sensitivity equations."""
        common, reduced = sp.cse(
            [e for _, e in definitions] + exprs[: pb.n], sp.numbered_symbols("c_")
        )
        common += [
            (name, e) for (name, _), e in zip(definitions, reduced, strict=False)
        ]
        more, tail = sp.cse(exprs[pb.n :], sp.numbered_symbols("e_"))
        return common + more, reduced[len(definitions) :] + tail

    f = sp.lambdify([variables, pb.params], rhs, "math", cse=cse, docstring_limit=0)
    z0, options = pb.augmented_y0(order), {}
    if pb.stiff:
        exact = sp.Matrix(rhs).xreplace(dict(definitions)).jacobian(variables)
        jac = sp.lambdify(
            [variables, pb.params], exact, "numpy", cse=True, docstring_limit=0
        )
        options["jac"] = lambda t, z: jac(z.tolist(), pb.p0)

    def solve(tol: float) -> Any:
        result = solve_ivp(
            lambda t, z: f(z.tolist(), pb.p0),
            (0, pb.t_end),
            z0,
            method,
            rtol=tol,
            atol=tol * pb.atol_factor,
            **options,
        )
        if not result.success:
            raise RuntimeError(result.message)
        return pb.unpack(result.y[:, -1], order)

    return lambda tol: partial(solve, tol)


def casadi_peer(pb: Problem, order: int, explicit: bool) -> Any:
    """CVODES, differentiated by CasADi or run on an explicit SX augmented system."""
    import casadi as ca

    y, p = ca.SX.sym("y", pb.n), ca.SX.sym("p", len(pb.params))
    f = ca.vertcat(*pb.rhs_function(ca)(ca.vertsplit(y), ca.vertsplit(p)))
    if explicit:
        s = ca.SX.sym("s", pb.n, pb.m)
        seeds = ca.vertcat(s, ca.SX.eye(pb.m)[pb.n_init :, :])
        inputs = ca.vertcat(y, p)
        ds = ca.mtimes(ca.jacobian(f, inputs), seeds)
        z, dz = [y, ca.vec(s)], [f, ca.vec(ds)]
        if order == 2:
            jacobians = [
                ca.jacobian(ds[:, j], ca.vertcat(inputs, s[:, j])) for j in range(pb.m)
            ]
            for j, k in pb.pairs:
                z.append(ca.SX.sym(f"w_{j}_{k}", pb.n))
                dz.append(ca.mtimes(jacobians[j], ca.vertcat(seeds[:, k], z[-1])))
        y, f = ca.vertcat(*z), ca.densify(ca.vertcat(*dz))
    dae = {"x": y, "p": p, "ode": ca.cse(f)}

    def at_tol(tol: float) -> Any:
        options: dict[str, Any] = {
            "reltol": tol,
            "abstol": tol * pb.atol_factor,
            "max_num_steps": 10**6,
        }
        if not pb.stiff:
            options |= {
                "linear_multistep_method": "adams",
                "nonlinear_solver_iteration": "functional",
            }
        flow = ca.integrator("flow", "cvodes", dae, 0, pb.t_end, options)
        if explicit:
            z0, p0 = ca.DM(pb.augmented_y0(order)), ca.DM(pb.p0)
            return lambda: pb.unpack(flow(x0=z0, p=p0)["xf"].full(), order)
        q = ca.MX.sym("q", pb.m)
        outputs = [
            flow(x0=q[: pb.n] if pb.wrt_initial else pb.y0, p=q[pb.n_init :])["xf"]
        ]
        for _ in range(order):
            outputs.append(
                ca.jacobian(ca.vec(outputs[-1]), q, {"allow_reverse": False})
            )
        everything = ca.Function("everything", [q], outputs)
        q0 = ca.DM(pb.y0[: pb.n_init] + pb.p0)
        return lambda: [
            out.full().reshape((pb.n,) + (pb.m,) * k, order="F")
            for k, out in enumerate(everything.call([q0]))
        ]

    return at_tol


def heyoka_system(pb: Problem, order: int) -> Any:
    import heyoka as hy

    hy.llvm_state.set_diskcache_enabled(False)
    y = [hy.expression(s.name) for s in pb.states]
    p = [hy.par[i] for i in range(len(pb.params))]
    names = dict(zip(pb.states + pb.params, y + p, strict=True))

    def convert(e: Any) -> Any:
        # Not hy.from_sympy: its u**3 gives a non-finite state when u = 0 (orbit, chain40).
        if e.is_Atom:
            return names[e] if e.is_Symbol else hy.expression(float(e))
        if e.is_Pow:
            if e.exp.is_Integer and e.exp > 2:
                return convert(e.base**2) * convert(e.base ** (e.exp - 2))
            return convert(e.base) ** float(e.exp)
        args = [convert(a) for a in e.args]
        return (
            hy.exp(*args)
            if e.func is sp.exp
            else {sp.Add: hy.sum, sp.Mul: hy.prod}[e.func](args)
        )

    equations = [(v, convert(f)) for v, f in zip(y, pb.rhs, strict=True)]
    return hy.var_ode_sys(equations, y[: pb.n_init] + p, order) if order else equations


def heyoka_peer(pb: Problem, order: int, compact: bool, dtype: Any = float) -> Any:
    import heyoka as hy

    system = heyoka_system(pb, order)

    def at_tol(tol: float) -> Any:
        ta = hy.taylor_adaptive(
            system,
            np.array(pb.y0, dtype),
            pars=np.array(pb.p0, dtype),
            tol=dtype(tol),
            compact_mode=compact,
            fp_type=dtype,
        )
        start = ta.state.copy()
        where = [np.zeros((pb.n,) + (pb.m,) * k, int) for k in range(order + 1)]
        for position in range(ta.dim):
            component, *counts = ta.get_mindex(position)
            index = [j for j, count in enumerate(counts) for _ in range(count)]
            for ordered in permutations(index):
                where[len(index)][(component, *ordered)] = position

        def solve() -> Any:
            ta.time, ta.state[:] = dtype(0), start
            outcome = ta.propagate_until(dtype(pb.t_end))[0]
            if outcome != hy.taylor_outcome.time_limit:
                raise RuntimeError(str(outcome))
            return [ta.state[w] for w in where]

        return solve

    return at_tol


def diffrax_peer(pb: Problem, order: int) -> Any:
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    f = pb.rhs_function(jnp)
    term = diffrax.ODETerm(lambda t, y, p: jnp.stack(f(list(y), list(p))))

    def flow(q: Any, tol: float) -> Any:
        end = diffrax.diffeqsolve(
            term,
            diffrax.Kvaerno5() if pb.stiff else diffrax.Dopri8(),
            0.0,
            pb.t_end,
            None,
            q[: pb.n] if pb.wrt_initial else jnp.array(pb.y0),
            q[pb.n_init :],
            stepsize_controller=diffrax.PIDController(
                rtol=tol, atol=tol * pb.atol_factor
            ),
            adjoint=diffrax.ForwardMode(),
            max_steps=10**5,
        ).ys[0]
        return end, [end]

    def differentiate(g: Any) -> Any:
        def derivative(q: Any, tol: float) -> Any:
            top, lower = jax.jacfwd(g, has_aux=True)(q, tol)
            return top, lower + [top]

        return derivative

    for _ in range(order):
        flow = differentiate(flow)
    compiled = jax.jit(lambda q, tol: flow(q, tol)[1])
    q0 = jnp.array(pb.y0[: pb.n_init] + pb.p0)
    return lambda tol: lambda: [np.asarray(block) for block in compiled(q0, tol)]


# Name: a module to import before the clock starts, and the builder.
PEERS: dict[str, tuple[str, Any]] = {
    "odesmith": ("numpy", partial(odesmith_peer, backend="numba", method="auto")),
    "odesmith-radau": (
        "numpy",
        partial(odesmith_peer, backend="numba", method="radau"),
    ),
    "numpy": ("numpy", partial(odesmith_peer, backend="numpy", method="auto")),
    "numpy-radau": ("numpy", partial(odesmith_peer, backend="numpy", method="radau")),
    "plain": ("scipy.integrate", partial(odesmith_peer, target="plain")),
    "scipy-DOP853": ("scipy.integrate", partial(scipy_peer, method="DOP853")),
    "scipy-LSODA": ("scipy.integrate", partial(scipy_peer, method="LSODA")),
    "scipy-Radau": ("scipy.integrate", partial(scipy_peer, method="Radau")),
    "casadi-ad": ("casadi", partial(casadi_peer, explicit=False)),
    "casadi-augmented": ("casadi", partial(casadi_peer, explicit=True)),
    "heyoka-compact": ("heyoka", partial(heyoka_peer, compact=True)),
    "heyoka-unrolled": ("heyoka", partial(heyoka_peer, compact=False)),
    "diffrax": ("diffrax", diffrax_peer),
}


def applies(peer: str, pb: Problem, order: int) -> bool:
    """Whether a solver's setting could be its best on a problem."""
    if peer.endswith("-radau"):
        return pb.stiff
    if peer.startswith("scipy"):
        return pb.stiff != (peer == "scipy-DOP853")
    # It has no stiff method, and takes seconds.
    if peer.startswith("heyoka") and pb.stiff:
        return False
    if peer == "heyoka-unrolled":  # its compile time grows too quickly with size
        return len(pb.augmented_y0(order)) <= 100
    return True
