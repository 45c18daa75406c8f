"""Parameters of the estimator and the learner."""

from btmbrl_ros.settings.parameter import Parameter as P

# fmt: off
PARAMETERS = (
    P('estimator.law', str, 'least_squares', '`least_squares` on windowed filters, the law as '
      "`printed` in the paper, or the one in the `authors`' files.",
      choices=('least_squares', 'printed', 'authors')),
    P('estimator.frozen', bool, False, 'Keep the first θ̂, for ablations.'),
    P('estimator.window', float, 0.04, '`least_squares` law: time over which the filters '
      'take in the motion.', 's', 1e-4, 10.0),
    P('estimator.patience', float, 0.5, '`least_squares` law: how long the motion must fit '
      'another θ before it counts as a change, and not as a push.', 's', 0.0, 1e6),
    P('estimator.gain', float, 100.0, 'β₁, for the `printed` and `authors` laws.', '', 0.0, 1e12),
    P('estimator.bound', float, 100.0, 'The bound on ‖Y_f‖ at which the filters of the `printed` '
      'and `authors` laws stop.', '', 1e-9, 1e15),
    P('learner.law', str, None, 'Fit features to model `rollouts`, keep local models along '
      'optimised `trajectories`, or follow the update laws of the `paper`. Unset: `rollouts` for '
      'an arm or for a checkpoint that has them, and else `trajectories`.',
      choices=('rollouts', 'trajectories', 'paper')),
    P('learner.frozen', bool, False, 'Keep the first weights, for ablations.'),
    P('learner.supervised', bool, True, 'Roll back weights that diverge or would not reach the '
      'goal.'),
    P('learner.wait_for_rank', float, 0.0, 'Drive with the fallback controller ψ until Y_f has '
      'full rank, for at most this long. 0 turns the switch off.', 's', 0.0, 1e6),
    P('learner.pace', float, 100.0, 'Slices of rollout work a second. More learns sooner '
      ' and takes more of the processor. Only `trajectories` does more than one in a sample.'
      , '1/s', 0.0, 1e5),
    P('learner.rollouts', int, 16, 'Starts in each round of `rollouts` or `trajectories`.'
      , '', 3, 1000),
    P('learner.features', int, 64, '`rollouts` law: features in random directions, beside those '
      'along the axes.', '', 0, 2000),
    P('learner.basis', str, None, '`paper` law: the monomials of σ(s), such as `s1*s3` or `s2^2`. '
      'Unset: all quadratics.', length='any'),
    P('learner.weights', float, None, '`paper` law: the first critic and actor weights. Unset: '
      'the Riccati solution.', low=-1e12, high=1e12, length='any'),
    P('learner.points', int, 100, '`paper` law: number of extrapolation points.', '', 1, 100_000),
    P('learner.point_layout', str, 'halton', '`paper` law: `halton` points in s, or a square grid '
      '(p, q, …, q) in s (`grid_s`) or in x − goal (`grid_x`).',
      choices=('halton', 'grid_s', 'grid_x')),
    P('learner.point_range', float, (-2.0, 2.0), '`paper` law: range of each coordinate of the '
      'extrapolation points.', low=-1e6, high=1e6, length=2),
    P('learner.k_c1', float, 0.1, '`paper` law: critic gain on the measured state.', '', 0.0, 1e9),
    P('learner.k_c2', float, 10.0, '`paper` law: critic gain on the extrapolation points.',
      '', 0.0, 1e9),
    P('learner.k_a1', float, 20.0, '`paper` law: pull of the actor toward the critic.',
      '1/s', 0.0, 1e9),
    P('learner.k_a2', float, 0.2, '`paper` law: leakage of the actor.', '1/s', 0.0, 1e9),
    P('learner.beta', float, 0.8, '`paper` law: forgetting factor β of Γ.', '1/s', 0.0, 1e6),
    P('learner.gamma_1', float, 100.0, '`paper` law: normalisation gain γ₁ (v in the tables of the '
      'paper).', '', 0.0, 1e9),
    P('learner.gamma_0', float, 1.0, '`paper` law: Γ(0), as a multiple of I.', '', 1e-9, 1e12),
    P('learner.stop_with_filters', bool, False, "`paper` law: stop learning when the estimator's "
      "filters stop, as the authors' files do."),
)
