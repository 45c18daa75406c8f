"""The paper's learning law (`learner.law: paper`)."""
