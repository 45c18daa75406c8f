"""Random descriptions of arms."""

import numpy as np

#: A link lies along x, so joints about x in a row are roll joints in line.
AXES = ('1 0 0', '1 0 0', '0 1 0', '0 1 0', '0 0 1')


def description(random):
    """Return the URDF of an arm of 2 to 7 joints, some of them prismatic, whose links taper to a
    wrist of 10 g to 2 kg. Its motors carry it and a payload of 1 kg at any pose."""
    count = random.integers(2, 8)
    masses = np.geomspace(random.uniform(1, 5), 10 ** random.uniform(-2, 0.3), count)
    lengths = np.geomspace(random.uniform(0.15, 0.4), random.uniform(0.04, 0.15), count)
    slides = random.random(count) < 0.12
    halves = np.where(slides, random.uniform(0.15, 0.4, count), random.uniform(1, 3, count))
    speeds = np.where(slides, random.uniform(0.4, 1.2, count), random.uniform(1, 4, count))
    parts = ['<robot name="generated">', '<link name="l0"/>']
    for i in range(count):
        weight = 9.81 * (masses[i:].sum() + 1)
        lever = 1.0 if slides[i] else lengths[i:].sum() + (halves * slides)[i:].sum() + 0.15
        effort = weight * lever * random.uniform(1.5, 4)
        moment = masses[i] * lengths[i] ** 2 / 12
        parts.append(f"""
          <link name="l{i + 1}"><inertial>
            <origin xyz="{lengths[i] / 2} 0 0"/><mass value="{masses[i]}"/>
            <inertia ixx="{moment}" iyy="{moment}" izz="{moment}" ixy="0" ixz="0" iyz="0"/>
          </inertial></link>
          <joint name="j{i + 1}" type="{'prismatic' if slides[i] else 'revolute'}">
            <parent link="l{i}"/><child link="l{i + 1}"/>
            <origin xyz="{lengths[i - 1] if i else 0} 0 0"/><axis xyz="{random.choice(AXES)}"/>
            <limit lower="{-halves[i]}" upper="{halves[i]}" effort="{effort}"
                   velocity="{speeds[i]}"/>
          </joint>""")
    return '\n'.join([*parts, '</robot>\n'])
