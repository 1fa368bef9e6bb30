# Mirror descent; entropic descent on the simplex
_target_: optrun.solvers.MirrorDescent
bregman: auto          # euclidean, mahalanobis, gram, entropy, burg, von_neumann or log_det; auto goes by the domain
step_size: null        # the c of c/(L √k); null suits it to the geometry
lipschitz: 0.0         # L is this, or the largest subgradient so far if that is larger
horizon: null          # a number in place of k, for a constant step
step: diminishing      # or majorising, for a smooth loss
