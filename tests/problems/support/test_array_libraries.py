"""Terms and solvers written in JAX. Each test has its own process, since JAX has global settings and starts threads."""

import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

PREAMBLE = """
import sys, time
import jax, jax.numpy as jnp, numpy as np
from optrun import problems, runner
from optrun.problems.isolation import isolated
from optrun.problems.support.fingerprint import fingerprint

jax.config.update("jax_enable_x64", "float32" not in sys.argv)
rng = np.random.default_rng(0)
A, b = rng.standard_normal((30, 8)), rng.standard_normal(30)

class Squares:
    least_value = 0.0
    def __init__(self, A, b):
        self.A, self.b = jnp.asarray(A), jnp.asarray(b)
        self.gradient = jax.jit(jax.grad(self.value))
    def value(self, x):
        return jnp.sum((self.A @ x - self.b) ** 2) / 2
"""


def output_of(source, *arguments):
    Path("script.py").write_text(PREAMBLE + textwrap.dedent(source), encoding="utf-8")
    done = subprocess.run([sys.executable, "script.py", *arguments], capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr
    return " ".join((done.stdout + done.stderr).split())


def test_jax_gives_the_curves_of_numpy():
    output_of("""
        class Norm:
            is_norm = True
            def value(self, x):
                return jnp.abs(x).sum()
            def prox(self, v, t):
                return v.at[:].add(-jnp.clip(v, -t, t))

        def in_place(problem, record):
            x = problem.x0
            while True:
                step = problem.loss.gradient(x)
                step *= -0.01
                x = problem.regulariser.prox(x + step, 0.01)
                record(x)

        def in_jax(problem, record):
            x = jnp.asarray(problem.x0)
            while True:
                x = jnp.asarray(problem.regulariser.prox(x - 0.01 * problem.loss.gradient(x), 0.01))
                record(x, size=jnp.abs(x).sum())

        terms = [(problems.LeastSquares(A, b), problems.L1(1.0)), (Squares(A, b), Norm())]
        terms.append((problems.Sum(Squares(A, b)), problems.Sum(Norm())))
        runs = []
        for f, g in terms:
            problem = problems.Problem(f, g, jnp.zeros(8))
            runs += runner.compare(problem, [in_place, in_jax], "plot.enabled=false", "stop.max_iter=20").runs
        for run in runs:
            assert run.info["reference"]["certified"] and run.trace.n_grad.equals(runs[0].trace.n_grad)
            np.testing.assert_allclose(run.trace.suboptimality, runs[0].trace.suboptimality, atol=1e-11)
    """)


def test_a_numpy_term_is_unaffected_by_a_loaded_library():
    output_of("""
        class Buffered:
            def __init__(self):
                self.centre, self.buffer = 1.0, np.zeros(3)
            def offset(self, x):
                return np.subtract(x, self.centre, out=self.buffer).copy()
            def value(self, x):
                return self.offset(x) @ self.offset(x) / 2
            def gradient(self, x):
                return self.offset(x)

        def step(problem, record):
            record(problem.x0 - problem.loss.offset(problem.x0))

        problem = problems.Problem(Buffered(), problems.Zero(), np.zeros(3))
        problem.loss.centre = 2.0
        (run,) = runner.compare(problem, step, "plot.enabled=false").runs
        assert list(run.trace.objective) == [6.0, 0.0], run.info["message"]
    """)


def test_compiling_is_off_the_clock():
    output_of("""
        from optrun.runner.measuring.stopwatch import Stopwatch
        stopwatch, states = Stopwatch(), []

        @jax.jit
        def double(x):
            states.append(stopwatch.is_running)  # this runs while the function is traced
            return 2 * x

        def note_state(event, *_, **__):
            if "backend_compile" in event:
                states.append(stopwatch.is_running)

        jax.monitoring.register_event_duration_secs_listener(note_state)
        with stopwatch.exclude_overheads():
            stopwatch.resume()
            double(b)
            assert states == [False, False] and stopwatch.is_running, states
    """)


def test_fingerprints_follow_the_data_and_the_code_but_not_the_process():
    source = """
        data = jnp.asarray(b) + float(sys.argv[1])
        def from_global(x):
            return jnp.sum(jax.nn.softplus(x - data))
        compiled = jax.jit(from_global)

        class Static:
            value = staticmethod(compiled)
            gradient = staticmethod(jax.jit(jax.grad(from_global)))

        class Calling:
            def value(self, x):
                return compiled(x)

        class Closure:
            def __init__(self, data):
                self.key = jax.random.key(0)
                self.value = jax.jit(lambda x: jax.vmap(jnp.subtract)(x, data).sum())
                self.gradient = jax.grad(self.value)

        for loss in (Squares(A, data), Static(), Calling(), Closure(data)):
            problem = problems.Problem(loss, problems.Zero(), np.zeros(8 if isinstance(loss, Squares) else 30))
            before = fingerprint(isolated(problem).loss)  # the runner hashes its copy
            problem.objective(problem.x0)
            assert problem.loss is loss and fingerprint(isolated(problem).loss) == before
            print(before)
    """
    first = output_of(source, "0").split()
    assert len(first) == 4 and output_of(source, "0").split() == first
    assert not set(first) & set(output_of(source, "1").split())
    assert not set(first) & set(output_of(source.replace("x - data", "x + data"), "0").split())


def test_float32_is_told_how_to_switch():
    source = """
        problem = problems.Problem(Squares(A, b), problems.L1(1.0), np.zeros(8))
        runner.compare(problem, "fista", "plot.enabled=false", "stop.max_iter=50", "reference.max_seconds=2")
    """
    printed = output_of(source, "float32")
    assert "Squares computes in single precision" in printed and "jax_enable_x64" in printed
    assert "fails its check" not in printed
