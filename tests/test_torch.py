import numpy as np
import pytest

import dualot_cvx as dc

torch = pytest.importorskip("torch")
from dualot_cvx.torch import cost  # noqa: E402

FIXED = {"scheme": dc.Upwind(speed=1.0, clamp=2.0), "tol": 1e-7}


def masses(*shape, seed=0, dtype=torch.float64):
    values = 0.3 + 5 * np.random.default_rng(seed).random(shape) ** 2
    return torch.tensor(values, dtype=dtype, requires_grad=True)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_the_value_is_that_of_transport_in_the_dtype_of_the_inputs(dtype):
    mu, nu = masses(6, 7, dtype=dtype), masses(6, 7, seed=1, dtype=dtype)
    loss = cost(mu, nu)
    loss.backward()
    assert loss.shape == () and loss.dtype == mu.grad.dtype == nu.grad.dtype == dtype
    assert loss.item() == pytest.approx(dc.transport(mu.detach(), nu.detach()).value, rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"growth": 0.3}])
def test_gradients_of_unnormalised_tensors_match_central_differences(options):
    mu, nu, h = masses(10), masses(10, seed=1), 3e-3
    (-2.5 * cost(mu, nu, **FIXED, **options)).backward()
    a, b = (end.detach() * (end.grad.sign() + 0.5) for end in (mu, nu))
    up, down = (cost(mu + s * a, nu + s * b, **FIXED, **options).item() for s in (h, -h))
    slope = (mu.grad @ a + nu.grad @ b).item()
    assert slope == pytest.approx(-2.5 * (up - down) / (2 * h), rel=1e-3)


def test_a_batch_broadcasts_against_one_target_and_respects_the_upstream_gradient():
    batch, target, upstream = masses(3, 9), masses(9, seed=1), torch.tensor([1.0, -2.0, 0.0])
    losses = cost(batch, target)
    together = torch.autograd.grad((upstream * losses).sum(), (batch, target))
    singles = torch.stack([cost(row, target) for row in batch])
    apart = torch.autograd.grad((upstream * singles).sum(), (batch, target))
    torch.testing.assert_close((losses, *together), (singles, *apart))
    for options in ({"ndim": 1}, {"grid": dc.Grid(9, boundary="box")}):
        torch.testing.assert_close(cost(batch, target.expand(3, 9), **options), singles)
    assert cost(batch[:, None], batch[:2].detach().numpy(), ndim=1).shape == (3, 2)
    assert cost(batch, target.expand(3, 9)).shape == ()


def test_zeros_and_a_free_end_give_finite_gradients():
    mu = torch.tensor([0.0, 2, 1, 0, 0, 0, 0, 0], requires_grad=True)
    for loss in (cost(mu, [0, 0, 0, 0, 0, 1, 1, 0]), cost(mu, None, final=dc.Congestion(0.1))):
        (gradient,) = torch.autograd.grad(loss, mu)
        assert gradient.isfinite().all() and gradient.any()


def test_gradient_descent_fits_the_position_and_width_of_a_blob():
    nodes = torch.tensor(dc.Grid((24, 24), boundary="box").nodes)

    def blob(x):
        return torch.exp(-((nodes - x[:2, None, None]) ** 2).sum(0) / (2 * x[2] ** 2))

    truth, x = torch.tensor([0.65, 0.55, 0.11]), torch.tensor([0.25, 0.3, 0.06], requires_grad=True)
    descent = torch.optim.SGD([x], lr=0.4)
    for _ in range(14):
        descent.zero_grad()
        cost(blob(x), blob(truth), tol=1e-2).backward()
        descent.step()
    torch.testing.assert_close(x.detach(), truth, atol=2e-3, rtol=0)


def test_bad_input_and_trouble_name_their_place():
    with pytest.raises(ValueError, match="Pass ndim"):
        cost(masses(2, 3, 4, 4), masses(2, 3, 4, 4))
    with pytest.raises(ValueError, match="do not broadcast"):
        cost(masses(2, 8), masses(3, 8), ndim=1)
    with pytest.raises(ValueError, match=r"(?s)mu is negative.*entry \[1\]"):
        cost(masses(2, 8) * torch.tensor([[1], [-1]]), masses(8))
    with pytest.warns(dc.ConvergenceWarning, match="In 2 of 2 pairs") as caught:
        cost(masses(2, 8), masses(8, seed=1), max_iter=1)
    assert len(caught) == 1


def test_a_second_derivative_is_an_error_and_never_zero():
    mu, nu, functional = masses(8), masses(8, seed=1), torch.autograd.functional

    def loss(x):
        return cost(x.exp(), nu)  # whose other factors do have second derivatives

    def penalty():
        (gradient,) = torch.autograd.grad(cost(mu, nu), mu, create_graph=True)
        (mu.sum() + gradient.square().sum()).backward()

    for attempt in (
        penalty,
        lambda: functional.hvp(lambda x: cost(x, nu), mu, torch.ones_like(mu)),
        lambda: functional.hessian(loss, mu.log()),
        lambda: torch.func.grad(lambda x: torch.func.grad(loss)(x).square().sum())(mu.log()),
    ):
        with pytest.raises(RuntimeError, match="no second derivative"):
            attempt()


def test_other_routes_to_a_first_derivative_agree_with_backward():
    mu, nu, way = masses(2, 8), masses(8, seed=1), masses(2, 8, seed=2).detach()

    def loss(x, y=nu):
        return cost(x, y).sum()

    expected = torch.autograd.grad(loss(mu), (mu, nu))
    torch.testing.assert_close(torch.func.grad(loss, (0, 1))(mu.detach(), nu.detach()), expected)
    torch.testing.assert_close(torch.func.jacrev(loss)(mu.detach()), expected[0])
    slope = torch.autograd.functional.jvp(loss, mu, way)[1]
    torch.testing.assert_close(slope, (expected[0] * way).sum())
