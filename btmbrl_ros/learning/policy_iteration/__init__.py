"""The learning law of arms (`learner.law: rollouts`)."""
