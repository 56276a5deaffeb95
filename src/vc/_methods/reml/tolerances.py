"""Every tolerance of REML's search, with its reason. Those of the iterative solves are in sampled.cpp.

A step is measured in standard errors, a gain in log likelihood, and a variance as a share of its trait's.
"""

# --- When the search stops

# Below this work for an iteration, the estimates are polished to their last digits.
CHEAP_WORK = 2e7
POLISHED_STEP = 1e-9
# A step this short changes no printed digit. If it is not half of the one before, rounding has taken over.
NEGLIGIBLE_STEP = 1e-5
# In a costly fit a last step is taken on trust. It must be short, move each component by a small share of
# itself, and be expected to leave a still smaller share to go, or a negligible step.
TRUSTED_STEP, TRUSTED_CHANGE, TRUSTED_REMAINDER = 0.05, 1e-3, 3e-6
# On the sampled path a last step may miss by this much, which is a tenth of what sampling adds.
TRUSTED_MISS = 0.02
# A search that no step improves has converged if the step, or the gain that it promised, was this small.
STALLED_STEP, STALLED_GAIN = 1e-3, 1e-4
# A difference of log likelihoods is rounding up to this much, and this share of their size.
ROUNDED_GAIN, ROUNDED_SHARE = 1e-7, 1e-11

# --- The steps

# A line search gives up at this share of the step.
SHORTEST_SHARE = 1e-4
# Steps this short are near enough to the maximum for their secants to say something of its curvature.
SECANT_STEP = 0.5
# A secant that contradicts the information by more than this factor is rounding, or has met a bound.
SECANT_RATIO = 50.0
# A costly step of more than this is worth the third moments that correct it. They cost the cube of the number
# of parameters, so beyond so many they are never taken.
LONG_STEP, MOST_CUBED = 2.0, 50
# An expected information from those moments is not used if the rescaled average differs by this factor.
POOR_MATCH = 10.0
# A search that takes more steps than this is creeping along a bound.
USUAL_ITERATIONS = 8
# A nearly singular curvature would make every step look short, so a variance of an estimate counts as at
# most so many times what it would be if the others were known.
MOST_INFLATION = 1e4
# Added to the diagonal of a curvature, as a share of it. An eigenvalue below the second is rounding.
RIDGE, ROUNDED_EIGENVALUE = 1e-11, 1e-14
# The share of a covariance's natural curvature that is assumed where the data show none.
LEAST_CURVATURE = 1e-6
# A quadratic counts as at least this share of its expectation, which limits how far that rescales it.
LEAST_RATIO = 1e-8
# The barrier's last weight. Its root is how near to a bound an eigenvalue must be to count as on it.
LAST_BARRIER = 1e-10
# Within the barrier a constraint gives way by this much times its multiplier, since it may leave no interior.
SLACK = 1e-15
# Beside a flat bound, a constraint is a penalty of this weight, whose multipliers are renewed so often.
PENALTY, PENALTY_ROUNDS = 1e5, 3
# Newton's method brings theta to the held values: within this share, or for so many rounds.
HELD_GAP, HELD_ROUNDS = 1e-12, 60
# A held variance is the unit of its parts down to this share. Below it their curvature would be rounding.
FAINTEST_HELD = 1e-8
# A variance in the user's basis is a sum over the search's, and is known to this share of its terms.
ROUNDED_VARIANCE = 1e-15

# --- Components that are held far from the data

# A quadratic so many times below its expectation marks a ridge, along which Newton's steps would creep.
HELD_FAR = 10.0
# The search among roots stops at this gain, or after so many steps.
ROOT_GAIN, MOST_ROOT_STEPS = 1e-11, 300
# It starts so many standard errors inside a bound, on which a root has no slope.
ROOT_RIDGE = 0.1

# --- A residual that vanishes

# The equations need a residual variance. So many of its standard errors, or this share, stands for zero.
NO_RESIDUAL, LEAST_RESIDUAL = 1e-5, 1e-12
# A residual within this factor of that floor rests on it.
RESTING = 1.001
# A singular residual matrix is reported with this share of that floor, so that `blup` can still take it.
FLOOR_LEFT = 1e-3
# A variance falls at most to this share of itself in a step, which keeps the equations in range.
RESIDUAL_FALL = 1e-2
# Below this share, rounding may stop a search before it reaches that floor.
LOST_RESIDUAL = 1e-9

# --- Other maxima

# With every variance so many standard errors from zero, the likelihood has not been seen to have another.
CLEAR_OF_ZERO = 2.5
# A search whose step ends this near to a known maximum is on its way there.
SAME_MAXIMUM = 0.2
# Another maximum must be higher by this much to be preferred.
HIGHER_MAXIMUM = 1e-6

# --- Sampling

# The promise is that sampling adds a fifth of a standard error. The margin is for the error of that figure.
MOST_SAMPLING_ERROR = 0.15

# --- What the data cannot tell apart. Eigenvalues are those of a matrix scaled to a unit diagonal.

# A term with fewer degrees of freedom, or information with a smaller eigenvalue, gets the full check.
DOUBTFUL_DF, DOUBTFUL_EIGENVALUE = 1e-3, 1e-4
# What the first, loose solves of the sampled path may add to those, for each root of a level.
SAMPLED_SLACK = 0.02
# In the full check, an eigenvalue below this is rounding: on the exact path, and on the sampled one.
CONFOUNDED, CONFOUNDED_IF_SAMPLED = 1e-9, 1e-7
# Below this the data's own information is not inverted, and the expected information serves.
IRREGULAR, IRREGULAR_IF_SAMPLED = 1e-8, 1e-5
# A fitted covariance matrix with an eigenvalue below this is said to be singular.
SINGULAR_MATRIX = 1e-7
# A fixed column is aliased if less than this much for each row is left of its sum of squares. That is far
# above the rounding of X'X. A covariate then keeps 3e-6 of its spread.
ALIASED_PIVOT = 1e-11
# A covariate is centred on its margins if they leave it less than this share of its size. Each of its levels
# then costs a solve, so one with more than so many is left as it is.
FAR_FROM_ZERO, MOST_SHIFTED = 1e-2, 1000
# What is left is rounding up to this share, if it comes from pooled products; and so is a coefficient of a
# shift, beside the largest.
ROUNDED_PRODUCTS, ROUNDED_SHIFT = 1e-7, 1e-11
# What the fixed effects leave of a response is rounding, up to this share of its size.
ROUNDED_RESPONSE = 1e-13

# Keeps a divisor from being zero.
TINY = 1e-300
