# Any arm, from its description: set `urdf`. Unset, it is the small geared arm of arm.urdf.
# With no goal, the arm holds the pose that it starts in.
/**:
  ros__parameters:
    preset: arm
    model: urdf
    rate: 500.0
    max_delay: 0.004
    estimator:
      window: 0.06
    learner:
      pace: 250.0
      rollouts: 8
      features: 0
