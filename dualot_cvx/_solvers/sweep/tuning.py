"""The numbers that tune the sweep. None of them can make a bound wrong, only a solve slow.

`benchmarks/corpus.py` shows what a change to one does.
"""

import math

# Stages. A cheap one gets so many iterations before a dearer and surer one takes over.
SPECTRAL_ITERATIONS = 100  # smooth data need 10 to 95, and each is 2 to 8 times cheaper
FACTORISED_ITERATIONS = 300
BARRIER_ITERATIONS = 1000
LAST_ITERATIONS = 3000  # for the last stage that can run; a cap over a whole region needs 2,500
FACTORABLE_NODES = {1: math.inf, 2: 270_000, 3: 15_000}  # a factorisation takes some seconds there
POLISHED = 0.2  # of tol, for a centre: the cost hardly sees its ripples, so they outlast the gap
POLISH_ITERATIONS = 96  # soon after, the sweep starts to factorise

# Caps.
CAP_LOSS = 0.4  # of the allowed gap, which keeping room under the caps may cost
FIRST_CAP_GAP = 0.02  # of the cost, for the barrier; about what the stage before it leaves
WIDEST_MARGIN = 0.01  # of a cap; a wider one would show in the path
GRACE_ITERATIONS = 50  # more for a path to get within the caps, which a warm start needs

# Starts.
COARSE_FROM_CELLS = 800_000  # below this, a coarse start costs as much as it saves
COARSE_TOL, COARSE_ITERATIONS = 1e-3, 150  # a start needs no more
SINGLE_FROM_CELLS = 400_000  # below this, single precision saves less than its recheck costs
SINGLE_TOL = 5e-4  # below this, its noise shows
SINGLE_POWERS, SINGLE_LENGTHS = (1.5, 3.0), (1e-3, 1e4)  # beyond these it can overflow

# L-BFGS. More pairs save iterations on rough data, but each is read four times in every one.
FEWEST_PAIRS, MOST_PAIRS, MOST_NUMBERS = 16, 60, 1_200_000
SPECTRAL_PAIRS = 20  # beside so cheap a preconditioner, 60 would add a third to the time
RESCALING = 0.05, 5.0  # of the preconditioner by the last pair, which can be an outlier
BACKTRACKS = 25  # each shortens the step by 0.6 to 0.1, so that is past all digits

# The penalty.
UPDATE_EVERY = 4  # iterations; sooner follows the flux better, but disturbs L-BFGS more
SOFTNESS = 0.03  # a stiffer penalty is something that the spectral model cannot follow
# What the estimate of the value loses for the flux's last move. At the augmented Lagrangian's own
# 0.5 it was too high on ten bumps of twelve.
UNSETTLED_FLUX = 0.75
FIRST_LIFT, LIFT_EVERY = 12, 40  # sooner, Φ[0] is still unsettled where there is mass
EMPTY = 1e-7  # of the mean mass; lifting Φ[0] over so little costs next to nothing
# For a plain and a weighted closing: the rise, over tol, at which to try for bounds first; the
# least share of that to wait for after a miss; and the longest wait. A try costs two iterations.
CERTIFYING = {False: (0.05, 0.03, 32), True: (0.3, 0.25, 12)}
NEAR_MISS = 1.5  # in tolerances; the rise is too uneven to say when such a gap has closed

# The barrier.
TO_BOUNDARY = 0.95  # nearer 1 takes longer steps, but strands faces against the clamp
SHRINK = 0.3  # of the barrier or the rounding at a time; less outruns L-BFGS

# Sharing a closing among steps, which costs two iterations and halves their number at 256².
HARMLESS_WASTE = 0.3  # of the allowed gap; a closing that wastes less is left as it is
WORTH_SHARING = 1.1  # allowed gaps, if that is what should be left; the guess errs high
LEFT_BY_SHARING = 1.3  # over the steps: the share of the waste that stays, if mass is everywhere

# Rounding the kinks of H. Without it, p = 1, p = 10 and Huber's L do not converge.
ROUND_PAST_P = 4.5  # below this, rounding a power costs more iterations than it saves
FIRST_ROUNDING = 0.1  # of the typical cost; less keeps more of a start, but is slower to mend it
LEAST_SHRINK = 0.7  # a smaller change is not worth the disturbance
SETTLED = 0.01  # the rise that may be left, against what the rounding loses, before it shrinks
LOSS_FOR_PATH = 0.18  # of cost × √tol, at which the path is finished: it feels only the square
LAST_LOSS = 0.35  # of cost × tol, for the lower bound; the path may leave as much over
PATH_CHECKS = 60  # that the path may take to finish

# The scheme of orthants, from six problems with sparse, noisy or merging mass.
UNBLENDED_ITERATIONS = 60  # smooth data need 7 to 40, and a blend would double that
FIRST_BLEND = 0.1  # of the cost; with none, sparse data stall at a gap of 9e-2
ORTHANT_SPAN = 0.2  # of the typical slope, for secants; at 0.02 they need a third more iterations
ORTHANT_SOFTNESS = 0.3  # at 0.03, sparse data need up to 2.4 times the iterations

# Tables for H.
TABLE_LOSS = 0.2  # of tol, which a table is built to lose
TABLE_FINER, TABLE_REFINEMENTS = 8.0, 2  # past these, building it takes longer than the solve
SAMPLED_NODES, CHECKED_NODES = 512, 64  # of each snapshot, to estimate a loss and to check a table
UNTABULATED_CELLS = 3_000_000  # a march with no table at all takes up to a minute

# Preconditioners. Each adds a share of the mean mass everywhere, or empty regions would be free.
SPECTRAL_FLOOR = 0.3  # less suits empty regions, but not constant coefficients
FACTORISED_FLOOR = 0.03  # more slows thin regions, and less unsettles empty ones
BARRIER_FLOOR = 1e-6  # the barrier holds empty regions; more would hide a small part that goes far
REWEIGH_EVERY, COLD_WEIGHINGS = 4, 6  # updates: the weights cost an iteration, and soon settle
SECANT_SPAN = 0.02  # of the typical slope, since ∇²H may be 0 or infinite at a point
LEAST_CURVATURE = 0.03  # of the typical one; flat parts of H would ask for endless steps
UNEVEN = 25.0  # between the most and least that H bends, past which all of ∇²H pays
EVEN_POWERS = 1.35, 4.5  # the same, for |v|^p/p
RUNNING_RESPONSE = 0.04  # of mass·∇²H/blur: less suits prices that flicker, more those that last
# In space and time, the diagonal for a price that is free and for one at its bound, as multiples of
# that response. The first only keeps the matrix regular, and the second may be 10 to 1e4.
FREE_RESPONSE, HELD_RESPONSE = 1e-5, 10.0
SPACE_TIME_CELLS = 500_000  # in 1-D; a factorisation takes some seconds there
DENSE_NODES, DENSE_WORK = 4096, 5e9  # two matrices of 130 MB; steps × nodes², about ten seconds
MEASURE_EVERY = 16  # iterations, at the least, that one exact Hessian serves
