"""Every parameter, declared once, in the module of the part that reads it."""

from btmbrl_ros.settings.declared import learning, nodes, problem, records, safety, simulator

SECTIONS = {
    'The problem': problem.PARAMETERS,
    'Safety': safety.PARAMETERS,
    'Estimator and learner': learning.PARAMETERS,
    'Nodes and hardware': nodes.PARAMETERS,
    'The simulated plant': simulator.PARAMETERS,
    'Checkpoints': records.PARAMETERS,
}
PARAMETERS = {parameter.name: parameter for section in SECTIONS.values() for parameter in section}
