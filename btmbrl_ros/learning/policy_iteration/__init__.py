"""The default learning law (`learner.law: rollouts`)."""
