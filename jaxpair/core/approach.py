"""The rules of cheap first steps, which leave Newton's method little to do but confirm the root.

The paper's approximate inverse S is so good on a graph that mixes well that the step −S·H gains
most of a digit, for one pass over the edges and no linear solve. Elsewhere such steps soon stall,
and stop. They promise nothing: whatever point they reach is only where Newton starts.
Large fits and replicates each have their own loop.
"""

from jaxpair.core.equations import TRUST_RADIUS

STALLED = 0.6
"""A step longer than this share of the last one shows that CG would do better."""
STALE = 0.1
"""After a step of more than this many units, the diagonal is summed again."""
FAR = TRUST_RADIUS / 2
"""The most units that one step moves a parameter."""
AIM = 0.5
"""The share of Newton's tolerance to aim for, since a near miss costs a whole iteration."""
